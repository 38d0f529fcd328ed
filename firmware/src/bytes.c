/* What is done to runs of bytes. */
#include <limits.h>

#include "internal/coding.h"

#define WHITENING_SEED 0xACE1U
#define CRC_POLYNOMIAL UINT32_C(0xEDB88320)

#if UINT_MAX > 0xFFFF
/* What each bit of a byte leaves behind as it is shifted out, summed for each half of the byte. */
#define CRC_SUMS(a, b, c, d)                                                                       \
    {                                                                                              \
        0, a, b, (b) ^ (a), c, (c) ^ (a), (c) ^ (b), (c) ^ (b) ^ (a), d, (d) ^ (a), (d) ^ (b),     \
            (d) ^ (b) ^ (a), (d) ^ (c), (d) ^ (c) ^ (a), (d) ^ (c) ^ (b), (d) ^ (c) ^ (b) ^ (a)    \
    }

static uint32_t crc_shift_byte(uint32_t crc)
{
    static const uint32_t low[] = CRC_SUMS(0x77073096, 0xEE0E612C, 0x076DC419, 0x0EDB8832);
    static const uint32_t high[] = CRC_SUMS(0x1DB71064, 0x3B6E20C8, 0x76DC4190, CRC_POLYNOMIAL);
    return crc >> 8 ^ low[crc % 16] ^ high[crc / 16 % 16];
}
#else
/* On an AVR even a constant table would take RAM. */
static uint32_t crc_shift_byte(uint32_t crc)
{
    for (uint8_t left = 8; left; left--) {
        uint8_t carry = crc & 1;
        crc >>= 1;
        if (carry) {
            crc ^= CRC_POLYNOMIAL;
        }
    }
    return crc;
}
#endif

uint32_t hl_crc32(uint32_t crc, const uint8_t *bytes, uint16_t count)
{
    crc = ~crc;
    while (count--) {
        crc = crc_shift_byte(crc ^ *bytes++);
    }
    return ~crc;
}

void hl_whiten(uint8_t *bytes, uint16_t count, uint8_t phase)
{
    uint16_t state = WHITENING_SEED;
    for (unsigned left = count + phase; left; left--) {
        state ^= (uint16_t)(state << 7);
        state ^= state >> 9;
        state ^= (uint16_t)(state << 8);
        if (left <= count) {
            *bytes++ ^= (uint8_t)state;
        }
    }
}

void hl_move_down(uint8_t *to, uint16_t distance, uint16_t count)
{
    for (const uint8_t *from = to + distance; count; count--) {
        *to++ = *from++;
    }
}

uint8_t hl_ones(uint8_t bits)
{
    uint8_t count = 0;
    for (; bits; bits &= (uint8_t)(bits - 1)) {
        count++;
    }
    return count;
}

uint8_t *hl_put(uint8_t *at, uint32_t value, uint8_t count)
{
    for (uint8_t *next = at + count; next != at; value >>= 8) {
        *--next = (uint8_t)value;
    }
    return at + count;
}

HL_OUT_OF_LINE uint32_t hl_get(const uint8_t *at, uint8_t count)
{
    uint32_t value = 0;
    while (count--) {
        value = value << 8 | *at++;
    }
    return value;
}

HL_OUT_OF_LINE void hl_count(uint32_t *counter, uint16_t count)
{
    *counter += count;
}
