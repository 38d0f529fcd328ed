/* Every duration, in milliseconds. Timers count down to 0, so none can wrap.
 *
 * The longest wait is four exchanges and a backoff, which the limits here keep within 16 bits.
 */
#include "internal/link.h"

#define BITS_PER_BYTE 10U
#define MAX_AIRTIME_MS 4000U
#define MAX_ROUND_TRIP_MS 8000U
#define GUESSED_DELAY_MS 200U
#define SLACK_MS 10U
#define NOMINAL_TIMEOUT_MS 30000U /* for what a link that never gives up does at a share of it */
#define CHALLENGE_MS 256U         /* between polls: a living peer may stall for over a second */
#define SLOW_MEMORY_MS 3000U
#define SHORT_TRIES 6 /* for a close, and for a peer that seems to have a successor */
#define MAX_BACKOFF 7

/* This runs once, so it can do without a division, which a Cortex-M0 would have to link in. */
static uint16_t airtime_ms(uint32_t baud, uint16_t bytes)
{
    uint16_t ms = 0;
    uint32_t left = bytes * (uint32_t)(BITS_PER_BYTE * 1000);
    for (; baud && left >= baud && ms < MAX_AIRTIME_MS; left -= baud) {
        ms++;
    }
    return ms;
}

void hl_timing_init(hamlink_link *link, uint32_t baud, uint16_t frame_bytes)
{
    link->frame_ms = airtime_ms(baud, frame_bytes);
    link->uart_ms = airtime_ms(baud, link->uart_bytes);
    link->round_trip_ms = (uint16_t)(link->frame_ms + GUESSED_DELAY_MS);
}

void hamlink_tick(hamlink_link *link, uint32_t now_ms)
{
    uint16_t elapsed = (uint16_t)((uint16_t)now_ms - link->now);
    link->now = (uint16_t)now_ms;
    for (uint16_t *left = link->timers; left != link->timers + HL_TIMERS; left++) {
        *left -= hl_min(*left, elapsed);
    }
    /* A caller may wait for its own turn to leave, since nothing can arrive meanwhile. */
    if (link->uart_bytes && elapsed > link->uart_ms && !link->has_taken_turn) {
        link->timers[HL_SLOW] = SLOW_MEMORY_MS;
    }
    link->has_taken_turn = false;
}

uint16_t hamlink_idle_ms(const hamlink_link *link)
{
    if (link->session.half_duplex && link->timers[HL_CARRIER]) {
        return link->timers[HL_CARRIER];
    }
    return link->session.phase == HL_ENDED ? NOMINAL_TIMEOUT_MS : link->timers[HL_RETRY];
}

/* Quick to rise and slow to fall, which leaves a margin where the round trip varies. */
void hl_on_round_trip(hamlink_link *link, uint16_t sample_ms)
{
    uint16_t old_ms = link->round_trip_ms;
    link->round_trip_ms = sample_ms < old_ms ? (uint16_t)(old_ms - (old_ms - sample_ms) / 4U)
                                             : hl_min(sample_ms, MAX_ROUND_TRIP_MS);
}

/* The round trip may have been timed with a small packet, so there is room for a full one. */
HL_OUT_OF_LINE uint16_t hl_exchange_ms(const hamlink_link *link)
{
    return (uint16_t)(SLACK_MS + link->round_trip_ms + link->frame_ms + link->turnaround_ms);
}

static uint16_t timeout_ms(const hamlink_link *link)
{
    return link->peer_timeout_ms ? link->peer_timeout_ms : NOMINAL_TIMEOUT_MS;
}

void hl_await_answer(hamlink_link *link)
{
    const hl_session *session = &link->session;
    uint16_t wait = hl_exchange_ms(link);
    /* Two ends that spoke together must not do so again. A peer may yet ask for half duplex. */
    if (session->half_duplex || session->phase == HL_SCOUTING) {
        uint8_t chance = (uint8_t)hl_crc32(link->now, link->id, sizeof link->id) % 16U;
        wait = (uint16_t)(2 * wait + wait / 8U * chance);
    }
    uint16_t backoff = (uint16_t)((32U << session->backoff) - 32U);
    backoff = session->is_challenged ? CHALLENGE_MS : hl_min(backoff, timeout_ms(link) / 16);
    link->timers[HL_RETRY] = (uint16_t)(wait + backoff);
}

void hl_count_try(hamlink_link *link)
{
    hl_session *session = &link->session;
    if (session->tries < HL_TRIES) {
        session->tries++;
    }
    if (session->backoff < MAX_BACKOFF) {
        session->backoff++;
    }
}

void hl_on_peer_heard(hamlink_link *link)
{
    link->session.tries = 0;
    link->session.is_challenged = false;
    link->timers[HL_SILENCE] = link->peer_timeout_ms;
    if (!hl_is_outstanding(&link->out) && !link->session.is_closing) {
        link->session.backoff = 0;
        link->timers[HL_RETRY] = timeout_ms(link) / 4; /* an idle link checks on its peer */
    }
}

bool hl_is_out_of_tries(const hamlink_link *link)
{
    if (link->session.is_challenged || hl_is_leaving(link)) {
        return link->session.tries >= SHORT_TRIES;
    }
    return link->session.tries >= HL_TRIES && link->peer_timeout_ms && !link->timers[HL_SILENCE];
}
