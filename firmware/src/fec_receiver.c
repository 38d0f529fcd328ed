/* Follows the peer's FEC-only stream, and says where something is missing from it. */
#include "internal/fec.h"

static bool is_own(const hamlink_fec *fec, uint32_t stream)
{
    return fec->has_sent && (stream == fec->stream || stream == fec->ended_stream);
}

/* A number that goes back begins a new stream, even under the same id. */
static hamlink_error follow(hamlink_fec *fec, uint32_t stream, uint32_t number)
{
    uint32_t missing = number - fec->peer_number;
    bool is_same = fec->in_stream && stream == fec->peer_stream && missing <= INT32_MAX;
    bool is_cut = fec->in_stream && !is_same;
    if (!is_same) {
        missing = number;
    }
    fec->peer_stream = stream;
    fec->peer_number = number + 1;
    fec->framer.stats.frames_lost += missing + is_cut;
    if (is_cut) {
        return HAMLINK_PEER_RESTARTED;
    }
    return missing ? HAMLINK_DATA_LOST : HAMLINK_OK;
}

static bool on_packet(hamlink_fec *fec, const hl_payload *packet, hamlink_message *message)
{
    uint8_t type = packet->bytes[0];
    uint32_t stream = hl_get(packet->bytes + HL_FEC_STREAM, 4);
    uint32_t number = hl_get(packet->bytes + HL_FEC_NUMBER, 4);
    uint16_t count = (uint16_t)(packet->count - HL_FEC_HEADER_BYTES);
    bool expects_notice =
        fec->expects_notice || (fec->write_layered && fec->has_sent); /* an echo */
    fec->expects_notice = false;
    if (type == HL_HELLO) {
        hamlink_fec_abort(fec); /* which is how a reliable end learns of the mismatch */
        message->error = HAMLINK_WRONG_MODE;
        return true;
    }
    if (stream == HL_NOTICE_STREAM && number == HL_NOTICE_NUMBER && !count) {
        message->error = HAMLINK_WRONG_FORMAT; /* unless it follows a frame that we could read */
        hl_count(&fec->framer.stats.frames_lost, !expects_notice);
        return !expects_notice;
    }
    /* Where the head was lost, we do not know the format. */
    const hl_reader *reader = &fec->framer.reader;
    fec->expects_notice =
        reader->head_state != HL_HEAD_GOOD || reader->head.marker_bytes == HL_SHORT_MARKER_BYTES;
    if (type < HL_FEC_DATA || type > HL_FEC_ABORT) {
        return false;
    }
    if (is_own(fec, stream)) {
        hl_count(&fec->framer.stats.frames_echoed, 1);
        return false;
    }
    if (type == HL_FEC_ABORT) {
        fec->in_stream = false;
        message->error = HAMLINK_PEER_ABORTED;
        return true;
    }
    message->error = follow(fec, stream, number);
    message->data = packet->bytes + HL_FEC_HEADER_BYTES;
    message->size = count;
    message->is_last = type == HL_FEC_END;
    fec->in_stream = !message->is_last;
    hl_count(&fec->framer.stats.bytes_received, count);
    return true;
}

bool hamlink_fec_receive(hamlink_fec *fec, uint8_t byte, hamlink_message *message)
{
    if (!fec->framer.reader.history) {
        return false;
    }
    hl_payload packet;
    hl_found found = hl_read_byte(&fec->framer, byte, &packet);
    hl_count(&fec->framer.stats.wire_bytes_received, 1);
    *message = (hamlink_message){.data = fec->framer.reader.history};
    if (found == HL_FOUND_TOO_LONG) {
        message->error = HAMLINK_FRAME_TOO_LONG;
        return true;
    }
    return found == HL_FOUND_UNKEYED && packet.count >= HL_FEC_HEADER_BYTES &&
           on_packet(fec, &packet, message);
}

bool hamlink_fec_in_stream(const hamlink_fec *fec)
{
    return fec->in_stream;
}
