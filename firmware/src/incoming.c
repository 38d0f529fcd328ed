/* The peer's stream: its order, and the window that we offer for it.
 *
 * To note a packet's number is to promise that its bytes are kept. Beyond a hole we keep one run
 * of bytes, and so report most losses at once. Any other packet goes unnoted, and the peer learns
 * of it with its next poll.
 */
#include "internal/link.h"

static bool keep_data(hamlink_link *link, const hl_packet *packet)
{
    hl_incoming *in = &link->in;
    uint16_t next = (uint16_t)in->offset;
    uint16_t start = packet->offset;
    uint16_t end = (uint16_t)(start + packet->data.count);
    if (in->ended || hl_is_before(end, next)) {
        return true; /* we have had all of it */
    }
    if ((uint16_t)(end - next) > hl_queue_room(&in->queue)) {
        return false;
    }
    bool has_early = in->early_start != in->early_end;
    bool is_early = hl_is_before(next, start);
    if (!is_early) {
        start = next;
    } else if (packet->kind == HL_END || (has_early && start != in->early_end)) {
        return false;
    }
    hl_queue_put(&in->queue, (uint16_t)(start - next),
                 packet->data.bytes + (uint16_t)(start - packet->offset), (uint16_t)(end - start));
    if (is_early) {
        in->early_start = has_early ? in->early_start : start;
        in->early_end = end;
        return true;
    }

    if (has_early && !hl_is_before(end, in->early_start)) {
        end = hl_is_before(end, in->early_end) ? in->early_end : end;
        in->early_start = in->early_end;
    }
    uint16_t count = (uint16_t)(end - next);
    in->ended = packet->kind == HL_END;
    in->queue.count += count;
    hl_count(&in->offset, (uint16_t)(count + in->ended));
    hl_count(&link->framer.stats.bytes_received, count);
    return true;
}

bool hl_on_numbered(hamlink_link *link, const hl_packet *packet)
{
    hl_incoming *in = &link->in;
    in->ack_due = true;
    in->is_short = packet->flags & HL_SHORT;
    if (!hl_is_before(in->latest, packet->number)) {
        return in->is_short || packet->number != 1 || in->latest == 1;
    }
    if (packet->kind == HL_POLL) { /* our program may be waiting for more before it reads */
        in->offered = (uint16_t)(in->offset + HL_MAX_WINDOW);
    }
    if (packet->kind == HL_POLL || keep_data(link, packet)) {
        hl_count(&link->framer.stats.frames_lost, (uint16_t)(packet->number - in->latest - 1));
        in->latest = packet->number;
    }
    return true;
}

/* While our caller is slow, the window is so small that a frame of it fits into the UART. That is
 * also how the peer knows to keep to the UART's size. */
static uint16_t widest_window(const hamlink_link *link)
{
    uint16_t size = link->in.queue.size;
    return link->timers[HL_SLOW] ? hl_min(size, (uint16_t)(link->uart_bytes / 8U * 3)) : size;
}

static uint16_t window_left(const hl_incoming *in)
{
    uint16_t next = (uint16_t)in->offset;
    return hl_is_before(in->offered, next) ? 0 : (uint16_t)(in->offered - next);
}

/* It grows only in large steps, or the peer would send a frame for each byte that is read. But a
 * poll is told of all the room that there is. */
static uint16_t next_window(const hamlink_link *link)
{
    uint16_t widest = widest_window(link);
    uint16_t room = hl_min(widest, hl_queue_room(&link->in.queue));
    uint16_t left = window_left(&link->in);
    return room == widest || room >= (uint16_t)(left + widest / 2) ? room : hl_min(left, room);
}

HL_OUT_OF_LINE uint16_t hl_offer_window(hamlink_link *link)
{
    uint16_t window = next_window(link);
    link->in.offered = (uint16_t)(link->in.offset + window);
    return window;
}

bool hl_window_has_opened(const hamlink_link *link)
{
    return !link->in.ended && next_window(link) > (uint16_t)(2 * window_left(&link->in));
}
