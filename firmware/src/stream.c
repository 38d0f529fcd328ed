/* The reliable link's side towards the application. */
#include <string.h>

#include "internal/link.h"

size_t hamlink_readable(const hamlink_link *link)
{
    return link->session.is_closing ? 0 : link->in.queue.count;
}

int hamlink_peek(const hamlink_link *link)
{
    return hamlink_readable(link) ? link->in.queue.bytes[link->in.queue.start] : -1;
}

size_t hamlink_read(hamlink_link *link, uint8_t *bytes, size_t room)
{
    hl_queue *queue = &link->in.queue;
    uint16_t count = hl_at_most((uint16_t)hamlink_readable(link), room);
    if (count) {
        memcpy(bytes, queue->bytes + queue->start, count);
        hl_queue_drop(queue, count);
    }
    return count;
}

bool hamlink_at_eof(const hamlink_link *link)
{
    return link->in.ended && !link->in.queue.count && !link->session.has_discarded;
}

size_t hamlink_writable(const hamlink_link *link)
{
    bool is_over = link->out.ended || link->session.phase == HL_ENDED;
    return is_over ? 0 : hl_queue_room(&link->out.queue);
}

size_t hamlink_write(hamlink_link *link, const uint8_t *bytes, size_t count)
{
    uint16_t taken = hl_at_most((uint16_t)hamlink_writable(link), count);
    if (taken) {
        hl_queue_put(&link->out.queue, 0, bytes, taken);
        link->out.queue.count += taken;
    }
    return taken;
}

size_t hamlink_pending(const hamlink_link *link)
{
    return link->out.queue.count;
}

void hamlink_write_eof(hamlink_link *link)
{
    link->out.ended = true;
}
