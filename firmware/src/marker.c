/* The markers at both ends of a frame: a sync word, then a whitened header.
 *
 *     plain   D3 2C 9A | format 4, tail, odd, extended, phase 2, payload 16, row width 16 | 7
 *     short      1D 4E | width 2, tail, payload 8 | 5
 *
 * The last bits of each header make it an extended Hamming word.
 */
#include <string.h>

#include "internal/framing.h"

enum { PLAIN_HEADER_BYTES = 6, PLAIN_CHECK_BITS = 6, PLAIN_SYNC_ERRORS = 2 };
enum { SHORT_HEADER_BYTES = 2, SHORT_CHECK_BITS = 4, SHORT_MARKER_ERRORS = 1 };
enum { PLAIN_FORMAT = 0xF0, PLAIN_TAIL = 0x08, PLAIN_ODD = 0x04, PLAIN_EXTENDED = 0x02 };

#define SHORT_TAIL 0x100U
#define SHORT_WIDEST_CODE 3U /* stands for 4 bytes; 1 and 2 stand for themselves */
#define MAX_FRAME_PAYLOAD 16400U

HL_OUT_OF_LINE static uint8_t read_header(uint8_t *header, const uint8_t *end, uint8_t bytes,
                                          uint8_t check_bits)
{
    memcpy(header, end - bytes, bytes);
    hl_whiten(header, bytes, 0);
    return hl_header_correct(header, bytes, check_bits);
}

static void seal_header(uint8_t *header, uint8_t bytes, uint8_t check_bits)
{
    hl_header_encode(header, bytes, check_bits);
    hl_whiten(header, bytes, 0);
}

/* A plain header's 16-bit fields begin at the second bit of a byte. */
HL_OUT_OF_LINE static uint16_t field_at(const uint8_t *at)
{
    return (uint16_t)((unsigned)at[0] << 9 | (unsigned)at[1] << 1 | at[2] >> 7);
}

static bool parse_plain(hl_shape *shape, const uint8_t *end)
{
    const uint8_t *sync = end - HL_PLAIN_MARKER_BYTES;
    uint8_t errors =
        (uint8_t)(hl_ones(sync[0] ^ HL_PLAIN_SYNC_0) + hl_ones(sync[1] ^ HL_PLAIN_SYNC_1) +
                  hl_ones(sync[2] ^ HL_PLAIN_SYNC_2));
    if (errors > PLAIN_SYNC_ERRORS) {
        return false;
    }
    uint8_t header[PLAIN_HEADER_BYTES];
    uint8_t header_errors = read_header(header, end, PLAIN_HEADER_BYTES, PLAIN_CHECK_BITS);
    if (header_errors == HL_UNREADABLE || header[0] & PLAIN_FORMAT) {
        return false;
    }
    shape->marker_bytes = HL_PLAIN_MARKER_BYTES;
    shape->marker_errors = (uint8_t)(errors + header_errors);
    shape->is_tail = header[0] & PLAIN_TAIL;
    shape->is_odd = header[0] & PLAIN_ODD;
    shape->is_extended = header[0] & PLAIN_EXTENDED;
    shape->phase = (uint8_t)((header[0] & 1) << 1 | header[1] >> 7);
    shape->payload_bytes = field_at(header + 1);
    shape->row_bytes = field_at(header + 3);
    return shape->row_bytes && shape->payload_bytes <= MAX_FRAME_PAYLOAD;
}

static bool parse_short(hl_shape *shape, const uint8_t *end)
{
    const uint8_t *sync = end - HL_SHORT_MARKER_BYTES;
    uint8_t errors =
        (uint8_t)(hl_ones(sync[0] ^ HL_SHORT_SYNC_0) + hl_ones(sync[1] ^ HL_SHORT_SYNC_1));
    if (errors > SHORT_MARKER_ERRORS) {
        return false;
    }
    uint8_t header[SHORT_HEADER_BYTES];
    uint8_t header_errors = read_header(header, end, SHORT_HEADER_BYTES, SHORT_CHECK_BITS);
    if (header_errors > (uint8_t)(SHORT_MARKER_ERRORS - errors)) {
        return false;
    }
    uint8_t width_code = header[0] >> 6;
    uint16_t length = (uint16_t)((header[0] & 0x3FU) << 3 | header[1] >> 5);
    shape->marker_bytes = HL_SHORT_MARKER_BYTES;
    shape->marker_errors = (uint8_t)(errors + header_errors);
    shape->is_tail = width_code && length & SHORT_TAIL; /* a bare frame needs that bit for length */
    shape->is_odd = false;
    shape->is_extended = true;
    shape->phase = 0;
    shape->payload_bytes = width_code ? (uint8_t)length : length;
    shape->row_bytes = width_code == SHORT_WIDEST_CODE ? 4 : width_code;
    return true;
}

bool hl_parse_marker(hl_shape *shape, const uint8_t *end, uint16_t count)
{
    bool is_found = (count >= HL_PLAIN_MARKER_BYTES && parse_plain(shape, end)) ||
                    (count >= HL_SHORT_MARKER_BYTES && parse_short(shape, end));
    return is_found && hl_plan_rows(shape);
}

void hl_pack_marker(uint8_t *marker, const hl_shape *shape)
{
    uint16_t length = shape->payload_bytes;
    uint16_t width = shape->row_bytes;
    if (shape->marker_bytes == HL_SHORT_MARKER_BYTES) {
        uint8_t width_code = width == 4 ? SHORT_WIDEST_CODE : (uint8_t)width;
        marker[0] = HL_SHORT_SYNC_0;
        marker[1] = HL_SHORT_SYNC_1;
        marker[2] = (uint8_t)(width_code << 6 | shape->is_tail << 5 | (uint8_t)length >> 3);
        marker[3] = (uint8_t)(length << 5);
        seal_header(marker + 2, SHORT_HEADER_BYTES, SHORT_CHECK_BITS);
    } else {
        marker[0] = HL_PLAIN_SYNC_0;
        marker[1] = HL_PLAIN_SYNC_1;
        marker[2] = HL_PLAIN_SYNC_2;
        marker[3] = shape->is_tail ? PLAIN_TAIL | PLAIN_EXTENDED : PLAIN_EXTENDED;
        marker[4] = (uint8_t)(length >> 9);
        marker[5] = (uint8_t)(length >> 1);
        marker[6] = (uint8_t)(length << 7 | width >> 9);
        marker[7] = (uint8_t)(width >> 1);
        marker[8] = (uint8_t)(width << 7);
        seal_header(marker + 3, PLAIN_HEADER_BYTES, PLAIN_CHECK_BITS);
    }
}
