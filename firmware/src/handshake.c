/* How two ends find each other, and how each sees that the other has restarted.
 *
 * A device without randomness draws the same ids after every reboot, and a peer that is still in
 * the old session would take it for the old device. So it begins by *scouting*, under an odd id
 * that never has a session. Such a peer sees a stranger, and ends the old session. Only when it
 * has shown that it has none does the device take an even id, and shake hands.
 */
#include <string.h>

#include "internal/link.h"

enum { TYPE, VERSION, FLAGS, SENDER, HEARD = 7, MAX_PAYLOAD = 11, WINDOW = 13, FORMATS = 17 };
enum { HELLO_BYTES = 19, OPTION_BYTES = 4, ID_BYTES = 4 };
enum { ESTABLISHED = 0x01, BUSY = 0x02, HALF_DUPLEX = 0x04 };
enum { PLAIN_FORMAT = 0x01, SHORT_FORMAT = 0x04 };
enum { UART_OPTION = 1, ROWS_OPTION = 2 };

#define FIRST_HELLO_BACKOFF 3

HL_OUT_OF_LINE int hl_compare_ids(const uint8_t *id, const uint8_t *other)
{
    for (uint8_t left = ID_BYTES; left; left--) {
        int difference = *id++ - *other++;
        if (difference) {
            return difference;
        }
    }
    return 0;
}

static bool is_same(const uint8_t *id, const uint8_t *other)
{
    return hl_compare_ids(id, other) == 0;
}

/* The time parts two devices that have the same seed. */
void hl_draw_id(hamlink_link *link)
{
    uint32_t id = hl_crc32(link->now, link->id, ID_BYTES) | 3; /* so it is never 0 */
    hl_put(link->id, id, ID_BYTES);
    link->id[ID_BYTES - 1] ^= link->session.phase != HL_SCOUTING;
}

static uint32_t session_key(const uint8_t *from, const uint8_t *to)
{
    uint32_t crc = hl_crc32(hl_crc32(0, from, ID_BYTES), to, ID_BYTES);
    return (crc & ~(uint32_t)3) | (hl_compare_ids(from, to) < 0 ? 1U : 2U);
}

static void note_peer(hamlink_link *link, const uint8_t *hello)
{
    hl_session *session = &link->session;
    hl_outgoing *out = &link->out;
    memcpy(session->peer_id, hello + SENDER, ID_BYTES);
    session->half_duplex = link->asks_half_duplex || hello[FLAGS] & HALF_DUPLEX;
    session->peer_takes_short = hello[FORMATS + 1] & SHORT_FORMAT;
    uint16_t peer_payload = hl_get16(hello + MAX_PAYLOAD);
    out->max_payload = hl_min(link->max_payload, peer_payload);
    out->max_packet = hl_packet_limit(hl_min(link->max_payload + HL_SPARE_BYTES, peer_payload));
    out->payload_bytes = out->max_payload;
    out->limit = hl_get_window(hello + WINDOW);
    if (session->phase != HL_SCOUTING) {
        link->framer.reader.own_key = session_key(link->id, session->peer_id);
        link->framer.reader.peer_key = session_key(session->peer_id, link->id);
    }
}

static void on_hello_without_session(hamlink_link *link, const uint8_t *hello, bool knows_us)
{
    hl_session *session = &link->session;
    uint8_t flags = hello[FLAGS];
    session->hello_due = true;
    session->tries = 0;
    if (session->phase != HL_SCOUTING) {
        if (knows_us && !(flags & BUSY)) {
            session->phase = HL_ESTABLISHED;
            session->hello_due = !(flags & ESTABLISHED);
            link->in.ack_due = true; /* which tells the peer that its hello has left our UART */
            hl_on_peer_heard(link);
        }
    } else if (!(flags & (ESTABLISHED | BUSY))) {
        session->phase = HL_HEARD;
        do { /* an id that it has heard already is from before a reboot, and may have been used */
            hl_draw_id(link);
        } while (is_same(link->id, hello + HEARD));
    } else if (knows_us && flags & ESTABLISHED) {
        hl_draw_id(link); /* it must see a stranger, or it would wait for that session */
    }
    note_peer(link, hello);
}

static void on_hello_in_session(hamlink_link *link, const uint8_t *hello, bool knows_us)
{
    hl_session *session = &link->session;
    if (is_same(hello + SENDER, session->peer_id)) {
        if (session->phase == HL_CONFIRMED) {
            hl_finish(link, HAMLINK_PEER_RESTARTED);
        }
        session->hello_due = true;
    } else if (!knows_us) { /* it may be an old hello out of some buffer, so ask */
        memcpy(session->stranger_id, hello + SENDER, ID_BYTES);
        session->busy_due = true;
    } else if (!session->is_challenged) { /* it is our peer's successor, unless our peer answers */
        session->is_challenged = true;
        session->tries = 0;
        link->timers[HL_RETRY] = 0;
    }
}

static bool is_valid(const hl_payload *payload)
{
    const uint8_t *hello = payload->bytes;
    return payload->count >= HELLO_BYTES && hello[VERSION] &&
           (hl_get16(hello + SENDER) || hl_get16(hello + SENDER + 2)) &&
           hl_get16(hello + MAX_PAYLOAD) && hl_get_window(hello + WINDOW);
}

void hl_on_hello(hamlink_link *link, const hl_payload *payload)
{
    hl_session *session = &link->session;
    const uint8_t *hello = payload->bytes;
    if (!is_valid(payload)) {
        return;
    }
    session->line_open = true; /* a hello is a turn by itself */
    if (is_same(hello + SENDER, link->id)) {
        hl_count(&link->framer.stats.frames_echoed, 1);
        /* Unless somebody else is answering, it may be our twin. */
        if (!link->out.max_payload || session->tries == HL_TRIES) {
            hl_draw_id(link);
        }
        return;
    }
    bool knows_us = is_same(hello + HEARD, link->id);
    session->is_awaiting = false;
    if (session->phase < HL_ESTABLISHED) {
        on_hello_without_session(link, hello, knows_us);
    } else if (!(hello[FLAGS] & (ESTABLISHED | BUSY))) {
        on_hello_in_session(link, hello, knows_us);
    }
}

static void put_option(uint8_t *at, uint8_t type, uint16_t value)
{
    at[0] = type;
    at[1] = OPTION_BYTES - 2;
    hl_put_number(at + 2, value, false);
}

void hl_write_hello(hamlink_link *link)
{
    hl_session *session = &link->session;
    uint8_t *hello = hl_writer_payload(&link->framer.writer);
    const uint8_t *heard = session->peer_id;
    uint8_t flags = link->asks_half_duplex ? HALF_DUPLEX : 0;
    if (session->busy_due) {
        session->busy_due = false;
        heard = session->stranger_id;
        flags |= BUSY;
    } else if (session->phase >= HL_ESTABLISHED) {
        session->hello_due = false;
        flags |= ESTABLISHED;
    } else {
        session->hello_due = false;
        session->backoff |= FIRST_HELLO_BACKOFF;
    }
    hello[TYPE] = HL_HELLO;
    hello[VERSION] = 1;
    hello[FLAGS] = flags;
    memcpy(hello + SENDER, link->id, ID_BYTES);
    memcpy(hello + HEARD, heard, ID_BYTES);
    hl_put_number(hello + MAX_PAYLOAD, link->max_payload, false);
    uint16_t window = hl_offer_window(link);
    hl_put(hello + WINDOW, window ? window : 1, 4); /* in session it may be 0, and is not read */
    hl_put_number(hello + FORMATS, PLAIN_FORMAT | SHORT_FORMAT, false);
    put_option(hello + HELLO_BYTES, UART_OPTION, link->uart_bytes);
    put_option(hello + HELLO_BYTES + OPTION_BYTES, ROWS_OPTION, link->widest_row_bytes);
    hl_write_frame(&link->framer, HELLO_BYTES + 2 * OPTION_BYTES, 0, false);
}
