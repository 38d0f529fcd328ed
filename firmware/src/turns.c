/* Half duplex: when this end may speak. Each of its frames is a turn. */
#include "internal/link.h"

/* A turn whose end is lost ends in silence. A radio may hand over a long frame in lumps. */
void hl_on_carrier(hamlink_link *link)
{
    const hl_reader *reader = &link->framer.reader;
    uint16_t wait = hl_exchange_ms(link);
    if (reader->head_state == HL_HEAD_OPEN) {
        link->session.line_open = false;
        wait *= 2;
    } else if (link->session.line_open && !reader->frame_left) {
        wait = link->turnaround_ms;
    }
    link->timers[HL_CARRIER] = (uint16_t)(wait + 1); /* a tick may be about to come */
}

/* On a line with delay two turns can cross, and both ends would answer together for ever. So if
 * the peer's turn does not answer ours, the end with the lower id goes on waiting, once. */
void hl_on_peer_turn(hamlink_link *link, uint8_t flags)
{
    hl_session *session = &link->session;
    session->line_open = flags & HL_TURN;
    session->peer_wants_more = flags & HL_MORE;
    if (session->line_open) {
        session->is_awaiting = session->has_yielded =
            session->is_awaiting && !session->has_yielded &&
            link->out.number != link->out.confirmed &&
            hl_compare_ids(link->id, session->peer_id) < 0;
    }
}

bool hl_may_speak(const hamlink_link *link)
{
    bool is_awaiting = link->session.is_awaiting && link->timers[HL_RETRY];
    return !link->session.half_duplex || !(is_awaiting || link->timers[HL_CARRIER]);
}
