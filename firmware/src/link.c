/* The reliable link's life, and its side towards the line. */
#include <string.h>

#include "internal/link.h"

#define LEAST_UART_BYTES 32U

/* Rows that are wide have at most five of parity. Those with more are so narrow that their parity
 * is less than the data, for which the reader always has room. */
static uint16_t widest_rows(const hamlink_link *link)
{
    uint16_t data_bytes = (uint16_t)(hl_packet_limit(link->max_payload) + HL_CRC_BYTES);
    uint16_t parity_room = (uint16_t)(hl_reader_room(&link->framer.reader) - data_bytes);
    return (uint16_t)(parity_room * (UINT32_C(0x10000) / 5) >> 16);
}

static bool share_memory(hamlink_link *link, const hamlink_config *config, uint8_t *memory,
                         size_t memory_bytes)
{
    uint16_t writer_bytes = (uint16_t)HL_WRITER_BYTES(config->max_payload, config->burst_bits);
    uint16_t reader_bytes = (uint16_t)HL_READER_BYTES(config->max_payload, config->burst_bits);
    uint16_t frames_bytes = (uint16_t)(writer_bytes + reader_bytes);
    if (memory_bytes < frames_bytes + 2 * HL_QUEUE_BYTES(config->max_payload)) {
        return false;
    }
    uint16_t queue_bytes = hl_at_most(HL_MAX_WINDOW / 2, (memory_bytes - frames_bytes) / 2);
    hl_writer_init(&link->framer.writer, memory, config->burst_bits);
    hl_reader_init(&link->framer.reader, memory + writer_bytes, reader_bytes);
    link->in.queue.bytes = memory + frames_bytes;
    link->out.queue.bytes = memory + frames_bytes + queue_bytes;
    link->in.queue.size = link->out.queue.size = queue_bytes;
    hl_timing_init(link, config->baud, writer_bytes);
    return true;
}

hamlink_error hamlink_init(hamlink_link *link, const hamlink_config *config, uint8_t *memory,
                           size_t memory_bytes)
{
    memset(link, 0, sizeof *link);
    link->asks_half_duplex = config->half_duplex;
    link->max_payload = config->max_payload;
    link->uart_bytes = config->uart_bytes;
    link->peer_timeout_ms = config->peer_timeout_ms;
    link->turnaround_ms = config->turnaround_ms;
    link->set_driver = config->set_driver;
    link->user = config->user;
    hl_put(link->id, config->seed, sizeof link->id);
    if (!hl_config_is_valid(config) || config->turnaround_ms > HAMLINK_MAX_TURNAROUND_MS ||
        (config->uart_bytes && config->uart_bytes < LEAST_UART_BYTES) ||
        !share_memory(link, config, memory, memory_bytes)) {
        hl_finish(link, HAMLINK_BAD_CONFIG);
        return HAMLINK_BAD_CONFIG;
    }
    link->widest_row_bytes = widest_rows(link);
    hamlink_restart(link);
    return HAMLINK_OK;
}

void hamlink_restart(hamlink_link *link)
{
    if (link->session.error == HAMLINK_BAD_CONFIG) {
        return;
    }
    memset(&link->session, 0, sizeof link->session);
    memset(&link->in, 0, offsetof(hl_incoming, queue.size));
    memset(&link->out, 0, offsetof(hl_outgoing, queue.size));
    link->framer.reader.own_key = link->framer.reader.peer_key = 0;
    link->framer.reader.garbled = 0;
    link->session.half_duplex = link->asks_half_duplex;
    link->timers[HL_RETRY] = 0;
    hl_draw_id(link);
}

static void on_session_packet(hamlink_link *link, const hl_payload *payload)
{
    hl_session *session = &link->session;
    hl_packet packet;
    if (!hl_parse_packet(&packet, payload, link)) {
        return;
    }
    if (session->phase != HL_ENDED) {
        session->phase = HL_CONFIRMED; /* only an end that has heard us can make this packet */
        session->hello_due = false;
        session->peer_discarded |= (packet.flags & HL_UNREAD) != 0;
        if (hl_is_numbered(packet.kind) && !hl_on_numbered(link, &packet)) {
            hl_finish(link, HAMLINK_PEER_RESTARTED);
            return;
        }
        if (packet.flags & HL_HAS_ACK) {
            hl_on_ack(link, &packet);
        }
        hl_on_peer_heard(link);
    }
    hl_on_peer_turn(link, packet.flags);
    hl_on_ending(link, packet.kind);
}

static void on_found(hamlink_link *link, hl_found found, const hl_payload *payload)
{
    bool is_connecting = link->session.phase < HL_ESTABLISHED;
    if (found == HL_FOUND_KEYED) {
        on_session_packet(link, payload);
    } else if (found == HL_FOUND_ECHO) {
        link->session.line_open = true;
        hl_count(&link->framer.stats.frames_echoed, 1);
    } else if (found == HL_FOUND_TOO_LONG && is_connecting) {
        hl_finish(link, HAMLINK_FRAME_TOO_LONG);
    } else if (found == HL_FOUND_UNKEYED && payload->count && link->session.phase != HL_ENDED) {
        uint8_t type = payload->bytes[0];
        if (type == HL_HELLO) {
            hl_on_hello(link, payload);
        } else if (is_connecting && type >= HL_FEC_DATA && type <= HL_FEC_PARITY) {
            hl_finish(link, HAMLINK_WRONG_MODE);
        }
    }
}

void hamlink_receive(hamlink_link *link, const uint8_t *bytes, size_t count)
{
    for (; count && link->framer.reader.size; count--) {
        hl_payload payload;
        hl_found found = hl_read_byte(&link->framer, *bytes++, &payload);
        hl_count(&link->framer.stats.wire_bytes_received, 1);
        if (found > HL_FOUND_CARRIER) {
            on_found(link, found, &payload);
        }
        if (found && link->session.half_duplex) {
            hl_on_carrier(link);
        }
    }
}

HL_OUT_OF_LINE static void drive(hamlink_link *link, bool on)
{
    if (link->set_driver && link->is_driving != on) {
        link->set_driver(link->user, on);
    }
    link->is_driving = on;
}

size_t hamlink_transmit(hamlink_link *link, uint8_t *bytes, size_t room)
{
    if (link->is_driving) {
        link->has_taken_turn = link->session.half_duplex;
    }
    if (!hl_writer_is_busy(&link->framer.writer)) {
        drive(link, false);
        if (!room || !link->max_payload || !hl_write_next(link)) { /* zeros, before init */
            return 0;
        }
        drive(link, true);
    }
    return hl_writer_take(&link->framer, bytes, room);
}

hamlink_state hamlink_get_state(const hamlink_link *link)
{
    const hl_session *session = &link->session;
    if (session->phase == HL_ENDED) {
        bool is_sending = hl_writer_is_busy(&link->framer.writer) || link->is_driving;
        return is_sending || session->last_words_due ? HAMLINK_CLOSING : HAMLINK_FINISHED;
    }
    if (session->phase < HL_ESTABLISHED) {
        return HAMLINK_CONNECTING;
    }
    return session->is_closing ? HAMLINK_CLOSING : HAMLINK_OPEN;
}

hamlink_error hamlink_get_error(const hamlink_link *link)
{
    return (hamlink_error)link->session.error;
}

const hamlink_stats *hamlink_get_stats(const hamlink_link *link)
{
    return &link->framer.stats;
}
