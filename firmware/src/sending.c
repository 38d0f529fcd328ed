/* Chooses the next packet: a hello, then data, then a lone acknowledgement or a question. */
#include "internal/link.h"

#define SHORT_NUMBERS 127U /* a packet with more unacknowledged must be long */

static void await_answer(hamlink_link *link)
{
    if (!link->timers[HL_RETRY]) {
        hl_count_try(link);
    }
    link->session.is_awaiting = true;
    hl_await_answer(link);
}

/* A number may be short once packet 1 is known to have arrived, since that can show a restart. */
HL_OUT_OF_LINE static bool number_may_be_short(const hamlink_link *link)
{
    const hl_outgoing *out = &link->out;
    return link->session.peer_takes_short && out->confirmed &&
           (uint16_t)(out->number - out->confirmed) < SHORT_NUMBERS;
}

static void write_packet(hamlink_link *link, uint8_t kind)
{
    hl_session *session = &link->session;
    bool has_ack = link->in.ack_due || !hl_is_numbered(kind);
    bool is_short = link->in.is_short;
    if (hl_is_numbered(kind)) {
        is_short = number_may_be_short(link) && (is_short || !has_ack);
    }

    uint8_t *first = hl_writer_payload(&link->framer.writer);
    uint8_t *at = first + 1;
    *first = is_short ? kind | HL_SHORT : kind;
    if (has_ack) {
        *first |= HL_HAS_ACK;
        at = hl_put_ack(at, link, is_short);
    }
    if (hl_is_numbered(kind)) {
        at = hl_put_numbered(at, link, first);
    }
    if (session->has_discarded) {
        *first |= HL_UNREAD;
    }
    if (session->half_duplex) {
        *first |= hl_has_data(&link->out) ? HL_TURN | HL_MORE : HL_TURN;
    }
    hl_write_frame(&link->framer, (uint16_t)(at - first), link->framer.reader.own_key,
                   session->peer_takes_short);
}

static bool write_in_session(hamlink_link *link)
{
    hl_session *session = &link->session;
    hl_incoming *in = &link->in;
    bool is_overdue = !link->timers[HL_RETRY];
    uint8_t kind = HL_ACK;
    if (session->is_closing && in->queue.count) {
        session->has_discarded = true;
        hl_queue_drop(&in->queue, in->queue.count);
    }
    in->ack_due |= hl_window_has_opened(link);

    if (hl_is_leaving(link)) {
        kind = is_overdue || !session->has_sent_close ? HL_CLOSE : HL_ACK;
        session->has_sent_close = true;
    } else if (hl_has_data(&link->out)) {
        /* Long data would call for a long acknowledgement in turn, and so on for ever. */
        bool would_lengthen = in->ack_due && !in->is_short && number_may_be_short(link);
        kind = would_lengthen ? HL_ACK : HL_DATA;
    } else if (is_overdue) {
        kind = HL_POLL;
    }
    if (kind == HL_ACK && !in->ack_due) {
        return false;
    }
    if (kind != HL_ACK || (session->half_duplex && session->peer_wants_more)) {
        await_answer(link);
    }
    session->peer_wants_more = false;
    write_packet(link, kind);
    return true;
}

bool hl_write_next(hamlink_link *link)
{
    hl_session *session = &link->session;
    bool has_session = session->phase >= HL_ESTABLISHED;
    if (has_session && !link->timers[HL_RETRY] && hl_is_out_of_tries(link)) {
        hl_finish(link, session->is_challenged ? HAMLINK_PEER_RESTARTED : HAMLINK_TIMED_OUT);
    }
    if (!hl_may_speak(link)) {
        return false;
    }
    if (session->phase == HL_ENDED) {
        if (!session->last_words_due) {
            return false;
        }
        session->last_words_due--;
        write_packet(link, session->last_word);
        return true;
    }
    if (session->hello_due || session->busy_due || !(has_session || link->timers[HL_RETRY])) {
        hl_write_hello(link);
        if (!has_session || session->half_duplex) {
            await_answer(link);
        }
        return true;
    }
    return has_session && write_in_session(link);
}
