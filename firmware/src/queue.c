/* A queue of bytes that lie side by side, so that nothing has to wrap round. */
#include <string.h>

#include "internal/link.h"

void hl_queue_put(hl_queue *queue, uint16_t gap, const uint8_t *bytes, uint16_t count)
{
    uint16_t at = (uint16_t)(queue->count + gap);
    if ((uint16_t)(queue->start + at + count) > queue->size) {
        /* To its very end, since earlier calls may have put bytes beyond a gap. */
        hl_move_down(queue->bytes, queue->start, (uint16_t)(queue->size - queue->start));
        queue->start = 0;
    }
    memcpy(queue->bytes + queue->start + at, bytes, count);
}

void hl_queue_drop(hl_queue *queue, uint16_t count)
{
    queue->start += count;
    queue->count -= count;
}
