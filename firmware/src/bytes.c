/* What is done to runs of bytes. */
#include <limits.h>

#include "internal/coding.h"

#define WHITENING_SEED 0xACE1U
#define CRC_STEP(crc) ((crc) >> 1 ^ ((crc)&1 ? UINT32_C(0xEDB88320) : 0))

#if UINT_MAX > 0xFFFF
#define CRC_NIBBLE(n) CRC_STEP(CRC_STEP(CRC_STEP(CRC_STEP(UINT32_C(n)))))

static uint32_t crc_shift_byte(uint32_t crc)
{
    static const uint32_t nibbles[16] = {
        CRC_NIBBLE(0),  CRC_NIBBLE(1),  CRC_NIBBLE(2),  CRC_NIBBLE(3),
        CRC_NIBBLE(4),  CRC_NIBBLE(5),  CRC_NIBBLE(6),  CRC_NIBBLE(7),
        CRC_NIBBLE(8),  CRC_NIBBLE(9),  CRC_NIBBLE(10), CRC_NIBBLE(11),
        CRC_NIBBLE(12), CRC_NIBBLE(13), CRC_NIBBLE(14), CRC_NIBBLE(15)};
    crc = crc >> 4 ^ nibbles[crc % 16];
    return crc >> 4 ^ nibbles[crc % 16];
}
#else
/* On an AVR even a constant table would take RAM. */
static uint32_t crc_shift_byte(uint32_t crc)
{
    for (uint8_t left = 8; left; left--) {
        uint8_t carry = crc & 1;
        crc >>= 1;
        if (carry) {
            crc ^= CRC_STEP(UINT32_C(1));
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
    while (count) {
        state ^= (uint16_t)(state << 7);
        state ^= state >> 9;
        state ^= (uint16_t)(state << 8);
        if (phase) {
            phase--;
        } else {
            *bytes++ ^= (uint8_t)state;
            count--;
        }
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

HL_OUT_OF_LINE uint8_t *hl_put(uint8_t *at, uint32_t value, uint8_t count)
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
