/* Makes layered frames: the row code four times over, each time on all that is there so far.
 *
 *     marker | payload | check value | layer 1 | layer 2 | layer 3 | zero bits | layer 4 | marker
 *
 * Layers are measured in bits, so this is slower than hamming.c. Decoding takes far more memory
 * than encoding, and is left to the host.
 */
#include <string.h>

#include "internal/fec.h"

#if HAMLINK_LAYERS

#define MAX_LAYER_ROWS 2036UL
#define DEPTH_CODES 128U
#define SYNC_WORD 0x6BE147B4UL
#define GOLAY_GENERATOR 0xC75UL

enum { SYNC_BYTES = 4, GOLAY_BYTES = 3, GOLAY_WORDS = 4 };

static uint16_t depth_of(uint16_t code)
{
    return (uint16_t)(3 + 2 * (code + code * code / 128));
}

/* Of the greatest depth that the protocol has, up to this one. */
static uint16_t code_of(uint16_t depth)
{
    uint16_t code = DEPTH_CODES - 1;
    while (code && depth_of(code) > depth) {
        code--;
    }
    return code;
}

static uint16_t last_row_bytes(const hl_writer *writer, uint16_t depth)
{
    return (uint16_t)HL_MAX(writer->row_bytes, (depth + 6U) / 8);
}

static void flip(uint8_t *body, uint32_t bit)
{
    body[bit / 8] ^= (uint8_t)(0x80 >> bit % 8);
}

/* Add one bit's part to the parity rows, in the column that begins at `at`. */
static void add_bit(uint8_t *body, uint32_t at, uint16_t position, uint8_t checks, uint16_t depth)
{
    bool overall = true;
    for (; checks; checks--, position >>= 1, at += depth) {
        if (position & 1) {
            flip(body, at);
            overall = !overall;
        }
    }
    if (overall) {
        flip(body, at);
    }
}

/* Cover the first `bits` bits, after which the body is zeros. Returns the new length. */
static uint32_t add_layer(uint8_t *body, uint32_t bits, uint16_t depth)
{
    uint16_t rows = (uint16_t)((bits + depth - 1) / depth);
    uint8_t checks = 2;
    while ((1U << checks) <= rows + checks) {
        checks++;
    }
    uint16_t column = (uint16_t)((uint32_t)rows * depth - bits);
    uint16_t position = 3;
    for (uint32_t bit = 0; bit < bits; bit++) {
        if (body[bit / 8] & 0x80 >> bit % 8) {
            add_bit(body, bits + column, position, checks, depth);
        }
        if (++column == depth) {
            column = 0;
            position++;
            position = (uint16_t)(position + !(position & (position - 1)));
        }
    }
    return bits + (checks + 1U) * (uint32_t)depth;
}

static uint32_t golay_word(uint16_t part)
{
    uint32_t word = (uint32_t)part << 11;
    uint32_t remainder = word;
    for (uint8_t shift = 12; shift--;) {
        if (remainder >> (11 + shift)) {
            remainder ^= (uint32_t)(GOLAY_GENERATOR << shift);
        }
    }
    word |= remainder;
    return word << 1 | (hl_ones((uint8_t)(word ^ word >> 8 ^ word >> 16)) & 1U);
}

/* Its 36 bits are: tail, phase, depth code 7, payload 15, row width - 1 12. */
static void put_marker(uint8_t *marker, bool is_tail, uint16_t depth, uint16_t payload_bytes,
                       uint16_t row_bytes)
{
    uint16_t parts[GOLAY_WORDS];
    parts[0] = (uint16_t)((unsigned)is_tail << 11 | code_of(depth) * 8U | payload_bytes >> 12);
    parts[1] = payload_bytes & 0xFFF;
    parts[2] = (uint16_t)(row_bytes - 1);
    parts[3] = parts[0] ^ parts[1] ^ parts[2];
    uint8_t *at = hl_put(marker, SYNC_WORD, SYNC_BYTES);
    for (size_t i = 0; i < GOLAY_WORDS; i++) {
        at = hl_put(at, golay_word(parts[i]), GOLAY_BYTES);
    }
    hl_whiten(marker + SYNC_BYTES, GOLAY_WORDS * GOLAY_BYTES, 0);
}

static void write_layered(hl_framer *framer, uint16_t payload_bytes, uint16_t depth)
{
    hl_writer *writer = &framer->writer;
    uint16_t row_bytes = last_row_bytes(writer, depth);
    uint16_t data_bytes = (uint16_t)(payload_bytes + HL_CRC_BYTES);
    uint8_t *body = writer->frame + HL_LAYERED_MARKER_BYTES;
    memmove(body, hl_writer_payload(writer), payload_bytes);
    hl_append_check_value(body, payload_bytes, hl_check_value(body, payload_bytes, true));
    memset(body + data_bytes, 0, HL_LAYERS_BYTES(row_bytes, depth));

    uint32_t bits = 8 * (uint32_t)data_bytes;
    for (uint16_t step = 0; step <= 4; step += 2) {
        bits = add_layer(body, bits, (uint16_t)(depth + step));
    }
    bits = add_layer(body, (bits + 7) / 8 * 8, (uint16_t)(8 * row_bytes));
    uint16_t body_bytes = (uint16_t)(bits / 8);
    hl_whiten(body, body_bytes, 0);

    put_marker(writer->frame, false, depth, payload_bytes, row_bytes);
    put_marker(body + body_bytes, true, depth, payload_bytes, row_bytes);
    writer->next = 0;
    writer->end = (uint16_t)(body_bytes + 2 * HL_LAYERED_MARKER_BYTES);
    hl_count(&framer->stats.frames_sent, 1);
}

hamlink_error hamlink_fec_use_layers(hamlink_fec *fec, uint16_t depth)
{
    if (depth < depth_of(0)) {
        return HAMLINK_BAD_CONFIG;
    }
    depth = depth_of(code_of(depth));
    uint32_t row_bytes = last_row_bytes(&fec->framer.writer, depth);
    uint32_t data_bytes = fec->max_payload + HL_FEC_HEADER_BYTES + HL_CRC_BYTES;
    uint32_t body_bytes = data_bytes + HL_LAYERS_BYTES(row_bytes, (uint32_t)depth);
    /* The first layer has the most rows, or else the last. */
    bool words_fit =
        8 * data_bytes <= MAX_LAYER_ROWS * depth && body_bytes <= MAX_LAYER_ROWS * row_bytes;
    if (!words_fit || body_bytes + 2 * HL_LAYERED_MARKER_BYTES > fec->send_bytes) {
        return HAMLINK_BAD_CONFIG;
    }
    fec->depth = depth;
    fec->write_layered = write_layered;
    return HAMLINK_OK;
}

#endif
