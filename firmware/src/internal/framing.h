/* Frames: markers, finding frames in a noisy stream, and making them. */
#ifndef HAMLINK_FRAMING_H
#define HAMLINK_FRAMING_H

#include "coding.h"

#define HL_SHORT_MARKER_BYTES 4U
#define HL_MAX_SHORT_PAYLOAD 255U

/* The first byte of a payload with key 0. */
enum { HL_HELLO = 1, HL_FEC_DATA, HL_FEC_END, HL_FEC_ABORT, HL_FEC_PARITY };

/* marker.c */

enum { HL_PLAIN_SYNC_0 = 0xD3, HL_PLAIN_SYNC_1 = 0x2C, HL_PLAIN_SYNC_2 = 0x9A };
enum { HL_SHORT_SYNC_0 = 0x1D, HL_SHORT_SYNC_1 = 0x4E };

/* A quick test for the next: the wrong bits that a sync word may have leave one byte right. */
static inline bool hl_may_be_marker(const uint8_t *end, uint16_t count)
{
    return count >= HL_SHORT_MARKER_BYTES &&
           (end[-4] == HL_SHORT_SYNC_0 || end[-3] == HL_SHORT_SYNC_1 ||
            (count >= HL_PLAIN_MARKER_BYTES &&
             (end[-9] == HL_PLAIN_SYNC_0 || end[-8] == HL_PLAIN_SYNC_1 ||
              end[-7] == HL_PLAIN_SYNC_2)));
}

/* Read the marker that ends at `end`, if there is one in the `count` bytes before that. */
bool hl_parse_marker(hl_shape *shape, const uint8_t *end, uint16_t count);
/* For an extended, even frame at phase 0, which is all that we send. */
void hl_pack_marker(uint8_t *marker, const hl_shape *shape);

/* reader.c */

typedef enum hl_head_state { HL_NO_HEAD, HL_HEAD_OPEN, HL_HEAD_GOOD, HL_HEAD_FAILED } hl_head_state;

typedef enum hl_found {
    HL_FOUND_NOTHING,
    HL_FOUND_CARRIER,  /* the byte belongs to some frame */
    HL_FOUND_TOO_LONG, /* the flawless head of a frame that our memory cannot hold */
    HL_FOUND_UNKEYED,  /* this and the next two are good frames */
    HL_FOUND_KEYED,
    HL_FOUND_ECHO
} hl_found;

typedef struct hl_payload {
    const uint8_t *bytes; /* valid until the next byte is read */
    uint16_t count;
} hl_payload;

static inline void hl_reader_init(hl_reader *reader, uint8_t *memory, uint16_t size)
{
    reader->history = memory;
    reader->size = size;
    reader->kept = (uint16_t)(size - size / 32);
}

hl_found hl_read_byte(hl_framer *framer, uint8_t byte, hl_payload *payload);
/* The longest body that the reader can find by either marker. */
static inline uint16_t hl_reader_room(const hl_reader *reader)
{
    return (uint16_t)(reader->kept - HL_PLAIN_MARKER_BYTES);
}

/* noise.c */

void hl_measure_noise(hl_reader *reader, uint16_t errors, uint16_t bytes);
/* As an acknowledgement reports it. */
uint8_t hl_noise_level(const hl_reader *reader);

/* writer.c */

static inline void hl_writer_init(hl_writer *writer, uint8_t *memory, uint16_t burst_bits)
{
    writer->frame = memory;
    writer->row_bytes = (uint16_t)((burst_bits + 7U) / 8);
}

uint32_t hl_check_value(const uint8_t *payload, uint16_t count, bool covers_length);

static inline bool hl_writer_is_busy(const hl_writer *writer)
{
    return writer->next != writer->end;
}

/* Where the next payload is to be put, while the writer is not busy. */
static inline uint8_t *hl_writer_payload(const hl_writer *writer)
{
    return writer->frame + HL_PLAIN_MARKER_BYTES;
}

void hl_append_check_value(uint8_t *payload, uint16_t count, uint32_t value);
/* Make a frame round that payload: a short one, if allowed and possible. */
void hl_write_frame(hl_framer *framer, uint16_t payload_bytes, uint32_t key, bool may_be_short);
size_t hl_writer_take(hl_framer *framer, uint8_t *bytes, size_t room);

static inline bool hl_config_is_valid(const hamlink_config *config)
{
    return config->max_payload && config->max_payload <= HAMLINK_MAX_PAYLOAD &&
           config->burst_bits <= HAMLINK_MAX_BURST_BITS;
}

#endif
