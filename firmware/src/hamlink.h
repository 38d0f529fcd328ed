/* hamlink for microcontrollers: an error-correcting, reliable byte link.
 *
 * Portable C99, with no allocation, globals, I/O or clock. You own a context and its memory, and
 * drive it from one loop. No call blocks, and none may interrupt another on the same context.
 *
 *     hamlink_tick(&link, milliseconds());
 *     hamlink_receive(&link, bytes, count);           what the UART has brought
 *     hamlink_read(...), hamlink_write(...);          your own stream
 *     count = hamlink_transmit(&link, bytes, room);   what to give the UART
 */
#ifndef HAMLINK_H
#define HAMLINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Whether an FEC-only sender can make layered frames. A linker that drops unused functions makes
 * them free until hamlink_fec_use_layers is called; for any other, define this as 0. */
#ifndef HAMLINK_LAYERS
#define HAMLINK_LAYERS 1
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* --- Settings, counters and errors ----------------------------------------------------------- */

#define HAMLINK_MAX_PAYLOAD 4096U
#define HAMLINK_MAX_BURST_BITS 4096U
#define HAMLINK_MAX_TURNAROUND_MS 1000U

/* Start from hamlink_default_config. It is copied, so it need not outlive the call to init. */
typedef struct hamlink_config {
    /* The line's rate, or a modem's air rate. It only sets timers. 0 means very fast. */
    uint32_t baud;
    /* Any number that tells this device or boot from another. A reliable link is safe without. */
    uint32_t seed;
    /* The most bytes of your data in one frame, either way. */
    uint16_t max_payload;
    /* Every frame that this end sends survives any one burst this long. */
    uint16_t burst_bits;
    /* What the UART holds for you between calls, or 0 if it cannot overrun. While your ticks are
     * further apart than it takes to fill, the peer sends no more at once. */
    uint16_t uart_bytes;
    /* How long the peer may fail to answer. It stretches to 12 tries. 0 waits for ever. */
    uint16_t peer_timeout_ms;
    /* Half duplex: the pause between hearing the peer finish and starting to send. */
    uint16_t turnaround_ms;
    /* Take turns to send. It is enough for one end to ask. */
    bool half_duplex;
    /* For an RS-485 driver, or NULL. hamlink_transmit calls it with true before it hands out a
     * frame, and with false when it is next called after the frame's last byte. Then let the UART
     * empty before you let go of the line. */
    void (*set_driver)(void *user, bool on);
    void *user;
} hamlink_config;

static inline hamlink_config hamlink_default_config(uint32_t baud)
{
    hamlink_config config;
    config.baud = baud;
    config.seed = 0;
    config.max_payload = 64;
    config.burst_bits = 32;
    config.uart_bytes = 0;
    config.peer_timeout_ms = 30000;
    config.turnaround_ms = 5;
    config.half_duplex = false;
    config.set_driver = NULL;
    config.user = NULL;
    return config;
}

/* Named as in Python. They count from init, through every session, and wrap at 2^32. */
typedef struct hamlink_stats {
    uint32_t frames_sent, frames_received;
    uint32_t bytes_sent, bytes_received; /* your own, each counted once */
    uint32_t wire_bytes_sent, wire_bytes_received;
    uint32_t bits_corrected;   /* in the bodies of good frames, at most one for each code word */
    uint32_t marker_errors;    /* flipped bits in those markers of good frames that were read */
    uint32_t frames_corrected; /* good frames with at least one bit corrected */
    uint32_t frames_failed;    /* seen, but not decoded */
    uint32_t frames_lost;      /* missing from the peer's numbering */
    uint32_t frames_echoed;    /* our own, heard back and ignored */
    uint32_t frames_resent;
} hamlink_stats;

typedef enum hamlink_error {
    HAMLINK_OK,
    HAMLINK_BAD_CONFIG,     /* a setting is out of range, or the memory is too small for it */
    HAMLINK_ABORTED,        /* by this end */
    HAMLINK_TIMED_OUT,      /* the peer has stopped answering */
    HAMLINK_PEER_RESTARTED, /* it has begun again without ending its stream */
    HAMLINK_PEER_ABORTED,
    HAMLINK_PEER_CLOSED,    /* without taking all that we wrote, or without ending its stream */
    HAMLINK_WRONG_MODE,     /* one end is reliable and the other FEC-only */
    HAMLINK_FRAME_TOO_LONG, /* lower the peer's max_payload or burst_bits, or raise ours */
    HAMLINK_WRONG_FORMAT,   /* FEC only: the peer sends layered frames, or short ones too long */
    HAMLINK_DATA_LOST       /* FEC-only frames are missing, or HamlinkStream has dropped bytes */
} hamlink_error;

/* One line of English. On an AVR these texts take RAM, but only if you call this. */
const char *hamlink_error_text(hamlink_error error);

#include "internal/contexts.h"

/* --- The reliable link ----------------------------------------------------------------------- */

typedef struct hamlink_link hamlink_link;

typedef enum hamlink_state {
    HAMLINK_CONNECTING, /* for as long as it takes. You may write already */
    HAMLINK_OPEN,
    HAMLINK_CLOSING, /* one end has closed or failed, and there is still something to send */
    HAMLINK_FINISHED /* see hamlink_get_error. What had arrived can still be read */
} hamlink_state;

/* The least memory for these settings. More goes to the two queues, which makes a line with a long
 * round trip faster. */
#define HAMLINK_MEMORY_BYTES(max_payload, burst_bits)                                              \
    (HL_READER_BYTES(max_payload, burst_bits) + HL_WRITER_BYTES(max_payload, burst_bits) +         \
     2 * HL_QUEUE_BYTES(max_payload))

/* `memory` must last as long as the link. After an error, the link is FINISHED for good. */
hamlink_error hamlink_init(hamlink_link *link, const hamlink_config *config, uint8_t *memory,
                           size_t memory_bytes);
/* Look for a peer again, once FINISHED. It drops whatever is unread or unsent. */
void hamlink_restart(hamlink_link *link);

/* The line's side. The time may wrap, and ticks should be under a minute apart. */
void hamlink_tick(hamlink_link *link, uint32_t now_ms);
void hamlink_receive(hamlink_link *link, const uint8_t *bytes, size_t count);
size_t hamlink_transmit(hamlink_link *link, uint8_t *bytes, size_t room);
/* After hamlink_transmit has returned 0: for how long you may sleep, unless bytes arrive. */
uint16_t hamlink_idle_ms(const hamlink_link *link);

/* Your side. Both return how many bytes they moved, which may be fewer than you asked. */
size_t hamlink_read(hamlink_link *link, uint8_t *bytes, size_t room);
size_t hamlink_write(hamlink_link *link, const uint8_t *bytes, size_t count);
size_t hamlink_readable(const hamlink_link *link);
size_t hamlink_writable(const hamlink_link *link);
/* The next byte, or -1. */
int hamlink_peek(const hamlink_link *link);
/* Bytes that you wrote and the peer has not acknowledged. After an error, they may be lost. */
size_t hamlink_pending(const hamlink_link *link);
/* Whether the peer has ended its stream, and you have read all of it. */
bool hamlink_at_eof(const hamlink_link *link);

/* End your stream, and go on reading. */
void hamlink_write_eof(hamlink_link *link);
/* Give up what is unread, which the peer is told; deliver what was written; and finish. */
void hamlink_close(hamlink_link *link);
/* Finish without delivering, and tell the peer. */
void hamlink_abort(hamlink_link *link);

hamlink_state hamlink_get_state(const hamlink_link *link);
hamlink_error hamlink_get_error(const hamlink_link *link);
const hamlink_stats *hamlink_get_stats(const hamlink_link *link);

/* --- The FEC-only link: correction with no way back, and so no resends or timers ------------ */

typedef struct hamlink_fec hamlink_fec;

typedef struct hamlink_message {
    const uint8_t *data; /* valid until the next hamlink_fec_receive */
    size_t size;
    hamlink_error error; /* what went wrong before this data, which is itself right */
    bool is_last;        /* the stream ends here */
} hamlink_message;

#define HAMLINK_FEC_SEND_BYTES(max_payload, burst_bits) HL_WRITER_BYTES(max_payload, burst_bits)
#define HAMLINK_FEC_RECEIVE_BYTES(max_payload, burst_bits) HL_READER_BYTES(max_payload, burst_bits)

/* Of the settings this takes seed, max_payload and burst_bits. The seed names the stream, so it
 * should differ at each boot. A direction that you do not use needs no memory: give NULL and 0. */
hamlink_error hamlink_fec_init(hamlink_fec *fec, const hamlink_config *config, uint8_t *send_memory,
                               size_t send_bytes, uint8_t *receive_memory, size_t receive_bytes);
/* Send short frames, which save 10 bytes each. hamlink 1 cannot read them. */
void hamlink_fec_use_short_frames(hamlink_fec *fec);

#if HAMLINK_LAYERS
#define HAMLINK_FEC_LAYERED_BYTES(max_payload, burst_bits, depth)                                  \
    HL_LAYERED_BYTES(max_payload, burst_bits, depth)
/* Send layered frames, for a Python receiver on a very noisy line. Deeper layers are stronger and
 * longer. The depth is rounded down to one that the protocol has, from 3 to 509. It fails if the
 * depth is too small for max_payload: 3 takes 750 bytes, and each step of 1 about 250 more. */
hamlink_error hamlink_fec_use_layers(hamlink_fec *fec, uint16_t depth);
#endif

/* Put up to max_payload bytes into a frame, and return how many: 0 until the last frame is out. */
size_t hamlink_fec_write(hamlink_fec *fec, const uint8_t *bytes, size_t count);
/* End the stream, in good order or as a failure. The next write begins another. */
void hamlink_fec_write_eof(hamlink_fec *fec);
void hamlink_fec_abort(hamlink_fec *fec);
size_t hamlink_fec_transmit(hamlink_fec *fec, uint8_t *bytes, size_t room);

/* Take one byte from the line. True if that gives a message, which may be just an error. */
bool hamlink_fec_receive(hamlink_fec *fec, uint8_t byte, hamlink_message *message);
/* Whether the peer's stream has begun and not ended. If the line stays silent, the end was lost. */
bool hamlink_fec_in_stream(const hamlink_fec *fec);
const hamlink_stats *hamlink_fec_get_stats(const hamlink_fec *fec);

#ifdef __cplusplus
}
#endif
#endif
