/* Finds frames in the bytes from the line, one byte at a time.
 *
 * A head marker says that a body follows, and a tail marker that one came just before. So the
 * reader keeps the latest bytes, and decodes among them in place. Each step of that undoes itself,
 * and after a failure the bytes are as they came: a false marker costs time, and nothing else.
 *
 * One byte causes at most two tries, each over no more than the reader's memory.
 */
#include "internal/framing.h"

static bool is_short(const hl_shape *shape)
{
    return shape->marker_bytes == HL_SHORT_MARKER_BYTES;
}

/* Noise passes for such a marker once in 64 kB. */
static bool is_weak(const hl_shape *shape)
{
    return is_short(shape) && shape->marker_errors;
}

static hl_found judge(const hl_reader *reader, const uint8_t *body, const hl_shape *shape)
{
    uint32_t key = 0;
    for (uint8_t i = HL_CRC_BYTES; i--;) {
        key = key << 8 | body[shape->payload_bytes + i];
    }
    key ^= hl_check_value(body, shape->payload_bytes, is_short(shape));
    if (!key) {
        return HL_FOUND_UNKEYED;
    }
    if (key == reader->peer_key) {
        return HL_FOUND_KEYED;
    }
    return key == reader->own_key ? HL_FOUND_ECHO : HL_FOUND_NOTHING;
}

/* Try the body that ended `age` bytes ago. */
static hl_found decode(hl_framer *framer, const hl_shape *shape, uint8_t age, hl_payload *payload)
{
    hl_reader *reader = &framer->reader;
    uint8_t *body = reader->history + reader->count - age - shape->body_bytes;

    hl_whiten(body, shape->body_bytes, shape->phase);
    hl_add_parity(body, shape);
    hl_damage damage = hl_flip_blamed(body, shape);
    hl_found found = judge(reader, body, shape);
    if (!found && damage.errors) { /* they may all be in the parity rows */
        hl_flip_blamed(body, shape);
        found = judge(reader, body, shape);
    }
    if (!found) {
        hl_add_parity(body, shape);
        hl_whiten(body, shape->body_bytes, shape->phase);
        return HL_FOUND_NOTHING;
    }

    payload->bytes = body;
    payload->count = shape->payload_bytes;
    reader->count = 0;
    hl_measure_noise(reader, damage.scattered, shape->body_bytes);
    hl_count(&framer->stats.frames_received, 1);
    if (damage.errors) {
        hl_count(&framer->stats.frames_corrected, 1);
        hl_count(&framer->stats.bits_corrected, damage.errors);
    }
    hl_count(&framer->stats.marker_errors, shape->marker_errors);
    return found;
}

static hl_found on_head(hl_reader *reader, const hl_shape *shape)
{
    if (shape->body_bytes > reader->kept) {
        return is_short(shape) || shape->marker_errors ? HL_FOUND_NOTHING : HL_FOUND_TOO_LONG;
    }
    /* If this one is false, the frame that it displaces still has its tail. */
    reader->head = *shape;
    reader->head_state = HL_HEAD_OPEN;
    reader->tail_bytes = shape->row_bytes ? shape->marker_bytes : 0;
    reader->frame_left = (uint16_t)(shape->body_bytes + reader->tail_bytes);
    return HL_FOUND_CARRIER;
}

static hl_found on_tail(hl_framer *framer, const hl_shape *shape, hl_payload *payload)
{
    hl_reader *reader = &framer->reader;
    bool has_head = reader->head_state != HL_NO_HEAD;
    if (has_head && !reader->frame_left && shape->body_bytes == reader->head.body_bytes &&
        reader->head_state == HL_HEAD_GOOD) {
        hl_count(&framer->stats.marker_errors, shape->marker_errors);
        return HL_FOUND_CARRIER;
    }
    hl_found found = HL_FOUND_NOTHING;
    if (shape->body_bytes + shape->marker_bytes <= reader->count) {
        found = decode(framer, shape, shape->marker_bytes, payload);
    }
    if (found) {
        reader->frame_left = 0;
        return found;
    }
    if (!has_head) {
        hl_count(&framer->stats.frames_failed, !is_short(shape));
    } else if (!reader->frame_left) {
        reader->garbled++;
    }
    return HL_FOUND_CARRIER;
}

static hl_found on_body_end(hl_framer *framer, hl_payload *payload)
{
    hl_reader *reader = &framer->reader;
    hl_found found = decode(framer, &reader->head, 0, payload);
    reader->head_state = found ? HL_HEAD_GOOD : HL_HEAD_FAILED;
    if (!found && !is_weak(&reader->head)) {
        hl_count(&framer->stats.frames_failed, 1);
    }
    return found;
}

static hl_found try_marker(hl_framer *framer, hl_payload *payload)
{
    hl_reader *reader = &framer->reader;
    hl_shape shape;
    if (!hl_parse_marker(&shape, reader->history + reader->count, reader->count) ||
        (reader->head_state == HL_HEAD_OPEN && is_weak(&shape))) {
        return HL_FOUND_NOTHING;
    }
    return shape.is_tail ? on_tail(framer, &shape, payload) : on_head(reader, &shape);
}

static hl_found carrier_of(const hl_reader *reader)
{
    return reader->head_state == HL_NO_HEAD ? HL_FOUND_NOTHING : HL_FOUND_CARRIER;
}

/* What most bytes are spared. */
HL_SELDOM static hl_found look_closer(hl_framer *framer, bool ends_body, hl_payload *payload)
{
    hl_reader *reader = &framer->reader;
    hl_found found = ends_body ? on_body_end(framer, payload) : HL_FOUND_NOTHING;
    if (!found) {
        found = try_marker(framer, payload);
    }
    if (reader->count == reader->size) {
        reader->count = reader->kept;
        hl_move_down(reader->history, (uint16_t)(reader->size - reader->kept), reader->kept);
    }
    return found ? found : carrier_of(reader);
}

hl_found hl_read_byte(hl_framer *framer, uint8_t byte, hl_payload *payload)
{
    hl_reader *reader = &framer->reader;
    uint16_t count = ++reader->count;
    uint8_t *end = reader->history + count;
    end[-1] = byte;
    bool ends_body = false;
    if (!reader->frame_left) {
        reader->head_state = HL_NO_HEAD;
    } else {
        ends_body = --reader->frame_left == reader->tail_bytes;
    }
    if (ends_body || count == reader->size || hl_may_be_marker(end, count)) {
        return look_closer(framer, ends_body, payload);
    }
    return carrier_of(reader);
}
