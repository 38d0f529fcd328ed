/* Our stream: what to send next, and what was lost.
 *
 * The line keeps its order, so once a packet is acknowledged, bytes up to its end that are not
 * have been lost. Then we go back to the first of them. To keep no list of packets, we judge only
 * by the last one sent, and by one that is being watched.
 */
#include <string.h>

#include "internal/link.h"

/* A frame's markers and parity are dear, so it shrinks only where a third or more are lost. */
#define PAYLOAD_STEP 8U

/* The end of the stream counts as a byte. */
HL_OUT_OF_LINE static uint16_t unacked(const hl_outgoing *out)
{
    return (uint16_t)(out->queue.count + (out->ended && !out->end_acked));
}

HL_OUT_OF_LINE static uint16_t in_flight(const hl_outgoing *out)
{
    return (uint16_t)(out->next - (uint16_t)out->acked);
}

bool hl_is_outstanding(const hl_outgoing *out)
{
    return unacked(out) || out->number != out->confirmed;
}

static void go_back(hl_outgoing *out)
{
    out->next = (uint16_t)out->acked;
    out->is_watching = false;
    out->has_gone_back = true;
    if (out->payload_bytes > PAYLOAD_STEP) {
        out->payload_bytes -= out->payload_bytes / 4;
    }
}

void hl_on_ack(hamlink_link *link, const hl_packet *packet)
{
    hl_outgoing *out = &link->out;
    uint16_t acked = packet->acked;
    uint16_t gain = (uint16_t)(acked - (uint16_t)out->acked);
    if (gain > (uint16_t)(out->highest - (uint16_t)out->acked) ||
        (uint16_t)(packet->latest - out->confirmed) > (uint16_t)(out->number - out->confirmed)) {
        return; /* it is out of date, or speaks of what we never sent */
    }
    out->confirmed = packet->latest;
    uint16_t limit = (uint16_t)(acked + packet->window);
    if (hl_is_before(out->limit, limit)) {
        out->limit = limit;
    }
    if (gain) {
        if (gain > in_flight(out)) {
            out->next = acked;
        }
        out->has_gone_back = false;
        out->end_acked = gain > out->queue.count;
        hl_queue_drop(&out->queue, (uint16_t)(gain - out->end_acked));
        hl_count(&out->acked, gain);
        out->payload_bytes = hl_min(out->payload_bytes + PAYLOAD_STEP, out->max_payload);
        link->session.backoff = 0;
        hl_await_answer(link);
    }

    uint16_t settled = out->confirmed == out->number ? out->next : acked;
    if (out->is_watching && !hl_is_before(out->confirmed, out->watched_number)) {
        out->is_watching = false;
        /* A peer with a long turnaround may answer only the last of our first, hasty polls. */
        if (out->confirmed == out->watched_number ||
            (link->session.half_duplex && !out->is_timed)) {
            out->is_timed = true;
            hl_on_round_trip(link, (uint16_t)(link->now - out->watched_at));
        }
        if (hl_is_before(settled, out->watched_end)) {
            settled = out->watched_end;
        }
    }
    if (settled != acked) {
        link->session.backoff = 0; /* it is there, and it was our data that failed */
        go_back(out);
    }
}

/* How many bytes the next frame could take. */
HL_OUT_OF_LINE static uint16_t sendable(const hl_outgoing *out)
{
    if (in_flight(out) >= out->queue.count) {
        return 0;
    }
    uint16_t unsent = (uint16_t)(out->queue.count - in_flight(out));
    return hl_min(hl_min(unsent, out->payload_bytes), (uint16_t)(out->limit - out->next));
}

static bool reaches_end(const hl_outgoing *out, uint16_t count)
{
    return (uint16_t)(in_flight(out) + count + 1) == unacked(out) && out->ended;
}

/* As in Nagle's algorithm, a few bytes wait for more while others are under way. And the first
 * resend goes alone: what followed it has most likely arrived. */
bool hl_has_data(const hl_outgoing *out)
{
    uint16_t count = sendable(out);
    if (!in_flight(out)) {
        return count || reaches_end(out, count);
    }
    return !out->has_gone_back && (2 * count >= out->payload_bytes || reaches_end(out, count));
}

static uint8_t *put_data(uint8_t *at, hamlink_link *link, uint8_t *first)
{
    hl_outgoing *out = &link->out;
    uint16_t skipped = in_flight(out);
    at = hl_put(at, out->acked + skipped, *first & HL_SHORT ? 2 : 4);
    uint16_t room = (uint16_t)(out->max_packet - (at - first));
    uint16_t count = hl_min(sendable(out), room);
    memcpy(at, out->queue.bytes + out->queue.start + skipped, count);

    bool is_end = reaches_end(out, count);
    if (is_end) {
        *first ^= HL_DATA ^ HL_END;
    }
    hl_count(&link->framer.stats.frames_resent, out->next != out->highest);
    out->next += count;
    if (hl_is_before(out->highest, out->next)) {
        hl_count(&link->framer.stats.bytes_sent, (uint16_t)(out->next - out->highest));
    }
    out->next += is_end;
    if (hl_is_before(out->highest, out->next)) {
        out->highest = out->next;
    }
    return at + count;
}

uint8_t *hl_put_numbered(uint8_t *at, hamlink_link *link, uint8_t *first)
{
    hl_outgoing *out = &link->out;
    bool is_poll = (*first & HL_KIND) == HL_POLL;
    /* Where nothing has come back for ages, the last poll is repeated. */
    if (!is_poll || (uint16_t)(out->number - out->confirmed) < HL_MAX_WINDOW) {
        out->number++;
    }
    at = hl_put_number(at, out->number, *first & HL_SHORT);
    if (!is_poll) {
        at = put_data(at, link, first);
    }
    if (!out->is_watching) {
        out->is_watching = true;
        out->watched_number = out->number;
        out->watched_end = out->next;
        out->watched_at = link->now;
    }
    return at;
}
