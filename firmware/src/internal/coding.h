/* The arithmetic beneath frames: the CRC, whitening, and the Hamming code in headers and rows. */
#ifndef HAMLINK_CODING_H
#define HAMLINK_CODING_H

#include "../hamlink.h"

/* For small functions that GCC would inline, though on an AVR a call takes far less flash. */
#ifdef __GNUC__
#define HL_OUT_OF_LINE __attribute__((noinline))
#else
#define HL_OUT_OF_LINE
#endif

/* For a long function that a hot one seldom calls, and for whose registers it should not pay. */
#ifdef __OPTIMIZE_SIZE__
#define HL_SELDOM
#else
#define HL_SELDOM HL_OUT_OF_LINE
#endif

#define HL_MAX_DATA_ROWS 247U
#define HL_UNREADABLE 0xFFU

static inline uint16_t hl_min(uint16_t a, uint16_t b)
{
    return a < b ? a : b;
}

static inline uint16_t hl_at_most(uint16_t count, size_t room)
{
    return count < room ? count : (uint16_t)room;
}

/* bytes.c */

/* As in zlib: start from 0, and pass the result on to go on. */
uint32_t hl_crc32(uint32_t crc, const uint8_t *bytes, uint16_t count);
/* It undoes itself. */
void hl_whiten(uint8_t *bytes, uint16_t count, uint8_t phase);
/* A C library's memmove can be ten times the size of this. */
void hl_move_down(uint8_t *to, uint16_t distance, uint16_t count);
uint8_t hl_ones(uint8_t bits);
/* Big-endian. The low `count` bytes of the value go in, and the place after them is returned. */
uint8_t *hl_put(uint8_t *at, uint32_t value, uint8_t count);
uint32_t hl_get(const uint8_t *at, uint8_t count);
void hl_count(uint32_t *counter, uint16_t count);

/* hamming.c */

/* A header is its fields, then `check_bits` check bits and an overall one, in `bytes` bytes. */
void hl_header_encode(uint8_t *header, uint8_t bytes, uint8_t check_bits);
/* Mends the fields. Returns how many bits were wrong: 0, 1 or HL_UNREADABLE. */
uint8_t hl_header_correct(uint8_t *header, uint8_t bytes, uint8_t check_bits);

/* Work out a shape's rows and length from its payload and row width. False if there is none. */
bool hl_plan_rows(hl_shape *shape);
/* XOR the parity of a body's data into its parity rows. On zeros that encodes. On received rows it
 * leaves the syndromes, and a second time brings the rows back. */
void hl_add_parity(uint8_t *body, const hl_shape *shape);

typedef struct hl_damage {
    uint16_t errors;
    uint16_t scattered; /* in which a run of them in one row, as a burst makes, counts once */
} hl_damage;

/* Flip each data bit that a syndrome blames. The syndromes stay, so this too undoes itself. */
hl_damage hl_flip_blamed(uint8_t *body, const hl_shape *shape);

#endif
