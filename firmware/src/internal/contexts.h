/* What is in a context, and the sizes of its buffers. They are here only so that a program can
 * reserve the memory, and may change in any release.
 *
 * Each part is small and has its narrow fields first: an AVR reaches only 63 bytes from a pointer
 * in one instruction, and a Cortex-M0 31. Offsets and packet numbers wrap at 16 bits, and no two
 * that are compared are 32,768 apart.
 */
#ifndef HAMLINK_CONTEXTS_H
#define HAMLINK_CONTEXTS_H

#define HL_MAX(a, b) ((a) > (b) ? (a) : (b))

#define HL_CRC_BYTES 4U
#define HL_PLAIN_MARKER_BYTES 9U
#define HL_LAYERED_MARKER_BYTES 16U
#define HL_LEAST_PACKET_BYTES 64U /* every end takes a packet of this size */
#define HL_HEADER_BYTES 7U        /* of a reliable link's data packet */
#define HL_MOST_ROWS 64U          /* of data in a frame that we send, which then has 8 of parity */

#define HL_PACKET_BYTES(payload) HL_MAX(HL_LEAST_PACKET_BYTES, (payload) + HL_HEADER_BYTES)
/* A short header with an acknowledgement is so much longer. An FEC-only one is less. */
#define HL_SPARE_BYTES 3U
#define HL_DATA_BYTES(payload) (HL_PACKET_BYTES(payload) + HL_SPARE_BYTES + HL_CRC_BYTES)
#define HL_ROW_BYTES(payload, burst_bits)                                                          \
    HL_MAX(((burst_bits) + 7U) / 8, (HL_DATA_BYTES(payload) + HL_MOST_ROWS - 1) / HL_MOST_ROWS)

#define HL_WRITER_BYTES(payload, burst_bits)                                                       \
    (2 * HL_PLAIN_MARKER_BYTES + HL_DATA_BYTES(payload) + 8 * HL_ROW_BYTES(payload, burst_bits))
/* hamlink 1 takes no notice of our limits. Its strongest code, (8,4), doubles the data. */
#define HL_KEPT_BYTES(payload, burst_bits)                                                         \
    (HL_PLAIN_MARKER_BYTES + HL_DATA_BYTES(payload) +                                              \
     HL_MAX(HL_DATA_BYTES(payload), 8 * HL_ROW_BYTES(payload, burst_bits)))
/* A full reader forgets a 32nd of its bytes at a time, so each is moved about that often. */
#define HL_READER_BYTES(payload, burst_bits)                                                       \
    (HL_KEPT_BYTES(payload, burst_bits) + HL_KEPT_BYTES(payload, burst_bits) / 16)
#define HL_QUEUE_BYTES(payload) (2U * (payload))
/* Each of the four layers has at most 12 rows. */
#define HL_LAYERS_BYTES(row_bytes, depth) ((3U * 12 * ((depth) + 2U) + 7) / 8 + 12U * (row_bytes))
#define HL_LAYERED_BYTES(payload, burst_bits, depth)                                               \
    (HL_WRITER_BYTES(payload, 1) + 2 * (HL_LAYERED_MARKER_BYTES - HL_PLAIN_MARKER_BYTES) +         \
     HL_LAYERS_BYTES(HL_MAX((burst_bits) + 7U, (depth) + 6U) / 8, depth))

/* What a marker says about its frame, and what follows from that. */
typedef struct hl_shape {
    bool is_tail, is_odd, is_extended;
    uint8_t phase;
    uint8_t marker_bytes;
    uint8_t marker_errors;
    uint8_t data_rows, check_rows;
    uint16_t payload_bytes;
    uint16_t row_bytes; /* 0 in a bare frame, which has no parity and no tail marker */
    uint16_t body_bytes;
} hl_shape;

typedef struct hl_reader {
    uint8_t head_state; /* an hl_head_state */
    uint8_t garbled;    /* frames that failed with both markers in place, modulo 256 */
    uint8_t tail_bytes; /* of the head's frame */
    hl_shape head;
    uint16_t frame_left; /* bytes to come until the end of that head's frame */
    uint16_t count, size;
    uint16_t kept; /* of those, when it is full */
    uint16_t noise_errors, noise_bytes;
    uint8_t *history; /* the latest bytes from the line */
    uint32_t peer_key, own_key;
} hl_reader;

typedef struct hl_writer {
    uint16_t row_bytes; /* the narrowest that keep the burst promise */
    uint16_t next, end; /* what has yet to be handed out */
    uint8_t *frame;
} hl_writer;

typedef struct hl_framer {
    hl_reader reader;
    hl_writer writer;
    hamlink_stats stats;
} hl_framer;

typedef struct hl_queue {
    uint16_t start, count, size;
    uint8_t *bytes;
} hl_queue;

typedef struct hl_incoming {
    bool ended, ack_due;
    bool is_short;                   /* of the last numbered packet */
    uint16_t latest;                 /* packet number */
    uint16_t offered;                /* the peer may send the bytes before this offset */
    uint16_t early_start, early_end; /* the offsets of what has come beyond a hole */
    uint32_t offset;
    hl_queue queue;
} hl_incoming;

typedef struct hl_outgoing {
    bool ended, end_acked, has_gone_back, is_timed;
    bool is_watching;           /* one packet at a time shows the round trip, and a loss */
    uint16_t number, confirmed; /* of the last packet sent, and of the last that the peer had */
    uint16_t next, highest;     /* offsets: the next to send, and the first never sent */
    uint16_t limit;             /* the peer has room for the bytes before this one */
    uint16_t watched_number, watched_end, watched_at;
    uint16_t payload_bytes, max_payload, max_packet;
    uint32_t acked;
    hl_queue queue;
} hl_outgoing;

enum hl_timer {
    HL_RETRY,   /* until a hello, poll or close is due */
    HL_SILENCE, /* until the peer has been silent for peer_timeout_ms */
    HL_CARRIER, /* half duplex: until the line is free */
    HL_SLOW,    /* until we trust our caller to empty the UART in time */
    HL_TIMERS
};

/* All zeros when a session begins. */
typedef struct hl_session {
    uint8_t phase; /* an hl_phase */
    uint8_t error; /* a hamlink_error */
    uint8_t tries; /* questions since the peer was last heard */
    uint8_t backoff;
    uint8_t last_word, last_words_due; /* the kind of packet that ends the session, and how many */
    bool hello_due, busy_due, is_challenged;
    bool peer_takes_short, half_duplex;
    bool is_closing, has_sent_close, has_discarded, peer_discarded;
    bool line_open, is_awaiting, has_yielded, peer_wants_more;
    uint8_t peer_id[4], stranger_id[4];
} hl_session;

struct hamlink_link {
    hl_session session;
    bool asks_half_duplex, is_driving, has_taken_turn;
    uint8_t id[4];
    uint16_t now, timers[HL_TIMERS];
    uint16_t round_trip_ms;
    uint16_t frame_ms, uart_ms; /* how long a full frame takes, and the UART to fill */
    uint16_t max_payload, widest_row_bytes, uart_bytes, peer_timeout_ms, turnaround_ms;
    void (*set_driver)(void *user, bool on);
    void *user;
    hl_incoming in;
    hl_outgoing out;
    hl_framer framer;
};

struct hamlink_fec {
    bool is_short, has_sent, notice_due, in_stream, expects_notice;
    uint8_t ending; /* the type of packet that is due to end our stream, or 0 */
    uint16_t max_payload, depth;
    size_t send_bytes;
    void (*write_layered)(hl_framer *framer, uint16_t payload_bytes, uint16_t depth);
    uint32_t stream, number, ended_stream;
    uint32_t peer_stream, peer_number; /* that the next packet should have */
    hl_framer framer;
};

#endif
