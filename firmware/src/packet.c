/* The fields of session packets.
 *
 *     first byte | acknowledgement, if flagged | number | offset and data
 *
 * A short packet has only the low byte of each number, and the low two of each offset.
 */
#include <string.h>

#include "internal/link.h"

enum { LONG_ACK_BYTES = 13, SHORT_ACK_BYTES = 6, MAX_BITMAP_BYTES = 32 };
enum { SHORT_BITMAP_MASK = 0x07, SHORT_GARBLED_SHIFT = 3 };

uint16_t hl_get16(const uint8_t *at)
{
    return (uint16_t)((unsigned)at[0] << 8 | at[1]);
}

uint16_t hl_get_window(const uint8_t *at)
{
    return hl_get16(at) ? HL_MAX_WINDOW : hl_min(hl_get16(at + 2), HL_MAX_WINDOW);
}

/* The number with this low byte that is nearest to `near`. */
static uint16_t unwrap(uint8_t low, uint16_t near)
{
    return (uint16_t)(near - 0x80U + (uint8_t)(low - near + 0x80U));
}

/* A short window is like a float: three bits of mantissa, and five of exponent. */
static uint16_t window_of(uint8_t code)
{
    uint16_t window = code < 8 ? code : 8 + code % 8U;
    for (; code >= 16 && window < HL_MAX_WINDOW; code -= 8) {
        window *= 2;
    }
    return window;
}

static uint8_t code_of(uint16_t window)
{
    uint8_t code = 0;
    for (; window >= 16; window /= 2) {
        code += 8;
    }
    return (uint8_t)(code + window);
}

bool hl_parse_packet(hl_packet *packet, const hl_payload *payload, const hamlink_link *link)
{
    const uint8_t *at = payload->bytes;
    memset(packet, 0, sizeof *packet);
    if (!payload->count) {
        return false;
    }
    uint16_t left = (uint16_t)(payload->count - 1);
    uint8_t flags = packet->flags = *at++;
    uint8_t kind = packet->kind = flags & HL_KIND;
    bool is_short = flags & HL_SHORT;

    if (flags & HL_HAS_ACK) {
        uint8_t size = is_short ? SHORT_ACK_BYTES : LONG_ACK_BYTES;
        if (left < size) {
            return false;
        }
        uint8_t bitmap_bytes = at[size - 1]; /* we resend from the first hole, so need no bitmap */
        if (is_short) {
            packet->latest = unwrap(at[0], link->out.confirmed);
            packet->acked = hl_get16(at + 1);
            packet->window = window_of(at[3]);
            bitmap_bytes &= SHORT_BITMAP_MASK;
        } else {
            packet->latest = hl_get16(at);
            packet->acked = hl_get16(at + 4);
            packet->window = hl_get_window(at + 6);
        }
        size += bitmap_bytes;
        if (bitmap_bytes > MAX_BITMAP_BYTES || left < size) {
            return false;
        }
        at += size;
        left -= size;
    }
    if (hl_is_numbered(kind)) {
        uint8_t size = is_short ? 1 : 2;
        if (kind != HL_POLL) {
            size *= 3; /* an offset is twice as long as a number */
        }
        if (left < size) {
            return false;
        }
        packet->number = is_short ? unwrap(at[0], link->in.latest) : hl_get16(at);
        at += size;
        packet->offset = hl_get16(at - 2);
        packet->data.bytes = at;
        packet->data.count = (uint16_t)(left - size);
    }
    return kind <= HL_RESET;
}

HL_OUT_OF_LINE uint8_t *hl_put_number(uint8_t *at, uint16_t number, bool is_short)
{
    if (!is_short) {
        *at++ = (uint8_t)(number >> 8);
    }
    *at++ = (uint8_t)number;
    return at;
}

uint8_t *hl_put_ack(uint8_t *at, hamlink_link *link, bool is_short)
{
    hl_incoming *in = &link->in;
    const hl_reader *reader = &link->framer.reader;
    uint16_t window = hl_offer_window(link);
    in->ack_due = false;
    at = hl_put_number(at, in->latest, is_short);
    at = hl_put(at, in->offset, is_short ? 2 : 4);
    if (is_short) {
        window = code_of(window);
    } else {
        at = hl_put_number(at, 0, false);
    }
    at = hl_put_number(at, window, is_short);
    *at++ = hl_noise_level(reader);
    if (is_short) {
        *at++ = (uint8_t)(reader->garbled << SHORT_GARBLED_SHIFT);
    } else {
        *at++ = reader->garbled;
        *at++ = 0; /* no bitmap: each packet beyond a hole gets an acknowledgement of its own */
    }
    return at;
}
