/* The parts of the reliable link. link.c routes each packet to the part that it concerns. */
#ifndef HAMLINK_LINK_H
#define HAMLINK_LINK_H

#include "framing.h"

#define HL_TRIES 12           /* that a peer always gets */
#define HL_MAX_WINDOW 0x4000U /* which keeps all offsets that we compare well within 16 bits */

typedef enum hl_phase {
    HL_SCOUTING,    /* under an id that never has a session: see handshake.c */
    HL_HEARD,       /* we have the hello of an end without a session, and so the keys */
    HL_ESTABLISHED, /* it has heard us too */
    HL_CONFIRMED,   /* a session packet has come from it */
    HL_ENDED
} hl_phase;

/* The first byte of a session packet. */
enum { HL_ACK, HL_DATA, HL_END, HL_POLL, HL_CLOSE, HL_CLOSED, HL_RESET, HL_KIND = 0x07 };
enum { HL_HAS_ACK = 0x08, HL_TURN = 0x10, HL_MORE = 0x20, HL_UNREAD = 0x40, HL_SHORT = 0x80 };

static inline bool hl_is_numbered(uint8_t kind)
{
    return kind >= HL_DATA && kind <= HL_POLL;
}

static inline bool hl_is_before(uint16_t a, uint16_t b)
{
    return (uint16_t)(a - b) >= 0x8000U;
}

static inline uint16_t hl_packet_limit(uint16_t max_payload)
{
    return (uint16_t)HL_PACKET_BYTES(max_payload);
}

/* packet.c */

/* As received. Offsets have only their low 16 bits. */
typedef struct hl_packet {
    uint8_t flags, kind;
    uint16_t latest, acked, window;
    uint16_t number, offset;
    hl_payload data;
} hl_packet;

uint16_t hl_get16(const uint8_t *at);
/* Of four bytes. We have no use for more than HL_MAX_WINDOW. */
uint16_t hl_get_window(const uint8_t *at);
bool hl_parse_packet(hl_packet *packet, const hl_payload *payload, const hamlink_link *link);
/* Two bytes, or only the low one. */
uint8_t *hl_put_number(uint8_t *at, uint16_t number, bool is_short);
uint8_t *hl_put_ack(uint8_t *at, hamlink_link *link, bool is_short);

/* queue.c */

/* Put bytes `gap` beyond the last, without counting them. The caller knows that they fit. */
void hl_queue_put(hl_queue *queue, uint16_t gap, const uint8_t *bytes, uint16_t count);
void hl_queue_drop(hl_queue *queue, uint16_t count);

static inline uint16_t hl_queue_room(const hl_queue *queue)
{
    return (uint16_t)(queue->size - queue->count);
}

/* incoming.c */

/* False if the packet shows that the peer has restarted. */
bool hl_on_numbered(hamlink_link *link, const hl_packet *packet);
/* The window to announce now. */
uint16_t hl_offer_window(hamlink_link *link);
/* Whether the peer may be waiting to hear that there is room again. */
bool hl_window_has_opened(const hamlink_link *link);

/* outgoing.c */

void hl_on_ack(hamlink_link *link, const hl_packet *packet);
bool hl_has_data(const hl_outgoing *out);
bool hl_is_outstanding(const hl_outgoing *out);
/* Add the number, and unless it is a poll the offset and data, to the packet that begins at
 * `first`. That may turn it into an end. */
uint8_t *hl_put_numbered(uint8_t *at, hamlink_link *link, uint8_t *first);

/* handshake.c */

/* As memcmp would, in less flash. */
int hl_compare_ids(const uint8_t *id, const uint8_t *other);
void hl_draw_id(hamlink_link *link);
void hl_on_hello(hamlink_link *link, const hl_payload *hello);
void hl_write_hello(hamlink_link *link);

/* timing.c */

void hl_timing_init(hamlink_link *link, uint32_t baud, uint16_t frame_bytes);
void hl_on_round_trip(hamlink_link *link, uint16_t sample_ms);
/* The time to send a frame, get its answer, and be free to send again. */
uint16_t hl_exchange_ms(const hamlink_link *link);
/* Wait for an answer to what is being sent. */
void hl_await_answer(hamlink_link *link);
/* That wait has run out, and we ask again. */
void hl_count_try(hamlink_link *link);
void hl_on_peer_heard(hamlink_link *link);
/* Whether the tries that are allowed have all gone unanswered. */
bool hl_is_out_of_tries(const hamlink_link *link);

/* turns.c */

void hl_on_carrier(hamlink_link *link);
void hl_on_peer_turn(hamlink_link *link, uint8_t flags);
bool hl_may_speak(const hamlink_link *link);

/* closing.c */

void hl_finish(hamlink_link *link, hamlink_error error);
void hl_on_ending(hamlink_link *link, uint8_t kind);

/* Whether the application has closed, and all that it wrote has been acknowledged. */
bool hl_is_leaving(const hamlink_link *link);

/* sending.c */

/* Make the next frame, if one is due. */
bool hl_write_next(hamlink_link *link);

#endif
