/* Sets up an FEC-only link, and makes the packets of its own stream. */
#include <string.h>

#include "internal/fec.h"

/* A stream id whose top bits are FEC promises parity packets, and 0 is the notice's. */
static uint32_t next_stream(uint32_t last)
{
    return (uint32_t)(hl_crc32(last, (const uint8_t[]){0}, 1) >> 2 | 0x40000000UL);
}

hamlink_error hamlink_fec_init(hamlink_fec *fec, const hamlink_config *config, uint8_t *send_memory,
                               size_t send_bytes, uint8_t *receive_memory, size_t receive_bytes)
{
    uint16_t payload = config->max_payload;
    uint16_t burst_bits = config->burst_bits;
    memset(fec, 0, sizeof *fec);
    if (!hl_config_is_valid(config) ||
        (send_memory && send_bytes < HAMLINK_FEC_SEND_BYTES(payload, burst_bits)) ||
        (receive_memory && receive_bytes < HAMLINK_FEC_RECEIVE_BYTES(payload, burst_bits))) {
        return HAMLINK_BAD_CONFIG;
    }
    hl_writer_init(&fec->framer.writer, send_memory, burst_bits);
    hl_reader_init(&fec->framer.reader, receive_memory, hl_at_most(INT16_MAX, receive_bytes));
    fec->max_payload = payload;
    fec->send_bytes = send_bytes;
    fec->stream = next_stream(config->seed);
    return HAMLINK_OK;
}

void hamlink_fec_use_short_frames(hamlink_fec *fec)
{
    fec->is_short = true;
}

static uint8_t *put_header(hamlink_fec *fec, uint8_t type, uint32_t stream, uint32_t number)
{
    uint8_t *at = hl_writer_payload(&fec->framer.writer);
    *at = type;
    return hl_put(hl_put(at + 1, stream, 4), number, 4);
}

static void write_packet(hamlink_fec *fec, uint8_t type, const uint8_t *bytes, uint16_t count)
{
    uint8_t *at = put_header(fec, type, fec->stream, fec->number);
    if (count) {
        memcpy(at, bytes, count);
    }
    count += HL_FEC_HEADER_BYTES;
    if (fec->write_layered) {
        fec->write_layered(&fec->framer, count, fec->depth);
    } else {
        hl_write_frame(&fec->framer, count, 0, fec->is_short);
    }
    fec->notice_due = (fec->write_layered || fec->is_short) && fec->number < HL_NOTICES;
    fec->number++;
    fec->has_sent = true;
}

size_t hamlink_fec_write(hamlink_fec *fec, const uint8_t *bytes, size_t count)
{
    const hl_writer *writer = &fec->framer.writer;
    if (!count || !writer->frame || hl_writer_is_busy(writer) || fec->notice_due || fec->ending) {
        return 0;
    }
    uint16_t taken = hl_at_most(fec->max_payload, count);
    write_packet(fec, HL_FEC_DATA, bytes, taken);
    hl_count(&fec->framer.stats.bytes_sent, taken);
    return taken;
}

void hamlink_fec_write_eof(hamlink_fec *fec)
{
    if (!fec->ending) {
        fec->ending = HL_FEC_END;
    }
}

void hamlink_fec_abort(hamlink_fec *fec)
{
    fec->ending = HL_FEC_ABORT;
}

size_t hamlink_fec_transmit(hamlink_fec *fec, uint8_t *bytes, size_t room)
{
    const hl_writer *writer = &fec->framer.writer;
    if (!writer->frame || !room) {
        return 0;
    }
    if (hl_writer_is_busy(writer)) {
        return hl_writer_take(&fec->framer, bytes, room);
    }
    if (fec->notice_due) {
        fec->notice_due = false;
        put_header(fec, HL_FEC_DATA, HL_NOTICE_STREAM, HL_NOTICE_NUMBER);
        hl_write_frame(&fec->framer, HL_FEC_HEADER_BYTES, 0, false);
    } else if (fec->ending) {
        write_packet(fec, fec->ending, NULL, 0);
        fec->ending = 0;
        fec->ended_stream = fec->stream;
        fec->stream = next_stream(fec->stream);
        fec->number = 0;
    }
    return hl_writer_take(&fec->framer, bytes, room);
}

const hamlink_stats *hamlink_fec_get_stats(const hamlink_fec *fec)
{
    return &fec->framer.stats;
}
