/* Makes one frame at a time round a payload that is already in its place, and hands it out. */
#include <string.h>

#include "internal/framing.h"

uint32_t hl_check_value(const uint8_t *payload, uint16_t count, bool covers_length)
{
    const uint8_t length[] = {(uint8_t)(count >> 8), (uint8_t)count};
    return hl_crc32(hl_crc32(0, length, covers_length ? sizeof length : 0), payload, count);
}

void hl_append_check_value(uint8_t *payload, uint16_t count, uint32_t value)
{
    for (uint8_t i = 0; i < HL_CRC_BYTES; i++, value >>= 8) {
        payload[count + i] = (uint8_t)value;
    }
}

void hl_write_frame(hl_framer *framer, uint16_t payload_bytes, uint32_t key, bool may_be_short)
{
    hl_writer *writer = &framer->writer;
    uint8_t *body = hl_writer_payload(writer);
    uint16_t data_bytes = (uint16_t)(payload_bytes + HL_CRC_BYTES);
    uint16_t width = writer->row_bytes;
    while (width * HL_MOST_ROWS < data_bytes) {
        width++;
    }
    bool is_short =
        may_be_short && width <= 4 && width != 3 && payload_bytes <= HL_MAX_SHORT_PAYLOAD;

    hl_shape shape = {.is_extended = true, .payload_bytes = payload_bytes, .row_bytes = width};
    shape.marker_bytes = is_short ? HL_SHORT_MARKER_BYTES : HL_PLAIN_MARKER_BYTES;
    hl_plan_rows(&shape);
    hl_append_check_value(body, payload_bytes, key ^ hl_check_value(body, payload_bytes, is_short));
    memset(body + data_bytes, 0, (uint16_t)(shape.body_bytes - data_bytes));
    hl_add_parity(body, &shape);
    hl_whiten(body, shape.body_bytes, 0);

    hl_pack_marker(body - shape.marker_bytes, &shape);
    shape.is_tail = true;
    hl_pack_marker(body + shape.body_bytes, &shape);
    writer->next = HL_PLAIN_MARKER_BYTES - shape.marker_bytes;
    writer->end = (uint16_t)(HL_PLAIN_MARKER_BYTES + shape.body_bytes + shape.marker_bytes);
    hl_count(&framer->stats.frames_sent, 1);
}

size_t hl_writer_take(hl_framer *framer, uint8_t *bytes, size_t room)
{
    hl_writer *writer = &framer->writer;
    uint16_t count = hl_at_most((uint16_t)(writer->end - writer->next), room);
    memcpy(bytes, writer->frame + writer->next, count);
    writer->next += count;
    hl_count(&framer->stats.wire_bytes_sent, count);
    return count;
}
