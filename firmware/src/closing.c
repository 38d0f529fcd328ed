/* How a session ends. All that was written is acknowledged before a close is sent, so that packet
 * only spares the peer a timeout, and may go unanswered. */
#include "internal/link.h"

#define LAST_WORDS 2 /* nobody acknowledges them, and we may be gone before the peer can ask */

static void say_last(hl_session *session, uint8_t kind)
{
    session->last_word = kind;
    session->last_words_due = LAST_WORDS;
}

HL_OUT_OF_LINE bool hl_is_leaving(const hamlink_link *link)
{
    return link->session.is_closing && link->out.end_acked;
}

void hl_finish(hamlink_link *link, hamlink_error error)
{
    hl_session *session = &link->session;
    if (session->phase == HL_ENDED) {
        return;
    }
    if (session->phase != HL_SCOUTING && (error == HAMLINK_ABORTED || error == HAMLINK_TIMED_OUT)) {
        say_last(session, HL_RESET);
    }
    if (hl_is_leaving(link)) { /* whatever stops us now, our bytes have arrived */
        error = HAMLINK_OK;
    }
    session->error = (uint8_t)(!error && session->peer_discarded ? HAMLINK_PEER_CLOSED : error);
    session->phase = HL_ENDED;
    session->is_awaiting = false;
}

void hl_on_ending(hamlink_link *link, uint8_t kind)
{
    if (kind == HL_RESET) {
        hl_finish(link, HAMLINK_PEER_ABORTED);
    } else if (kind == HL_CLOSE) {
        hl_finish(link,
                  link->in.ended && !link->out.queue.count ? HAMLINK_OK : HAMLINK_PEER_CLOSED);
        if (link->session.last_word != HL_RESET) {
            say_last(&link->session, HL_CLOSED);
        }
    } else if (kind == HL_CLOSED && hl_is_leaving(link)) {
        hl_finish(link, HAMLINK_OK);
    }
}

void hamlink_abort(hamlink_link *link)
{
    hl_finish(link, HAMLINK_ABORTED);
}

void hamlink_close(hamlink_link *link)
{
    link->out.ended = link->session.is_closing = true;
}
