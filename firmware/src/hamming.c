/* The Hamming code. Data takes the positions that are no power of two: 3, 5, 6, 7, 9 and so on.
 * The check bits are the XOR of the positions that hold a one, so one wrong bit changes them by
 * its own position.
 *
 * In a header each position is a bit. In a body it is a row of bytes, and each column of bits is
 * a code word. The first row is filled up in front with zeros that are not sent.
 */
#include "internal/coding.h"

#define FIRST_POSITION 3
#define NO_INDEX 0xFFU
#define MAX_ROW_BYTES 4096U /* wider rows could overflow a body's length, and fit no reader */

static bool is_data(uint8_t position)
{
    return (position & (uint8_t)(position - 1)) != 0;
}

static uint8_t next_position(uint8_t position)
{
    position++;
    return is_data(position) ? position : (uint8_t)(position + 1);
}

/* Among the data; or NO_INDEX for a check bit, or for 0. */
static uint8_t index_of(uint8_t position)
{
    if (!is_data(position)) {
        return NO_INDEX;
    }
    uint8_t index = (uint8_t)(position - 1);
    for (; position; position >>= 1) {
        index--;
    }
    return index;
}

/* Headers */

static uint8_t reversed(uint8_t bits, uint8_t count)
{
    uint8_t result = 0;
    for (; count; count--, bits >>= 1) {
        result = (uint8_t)(result << 1 | (bits & 1));
    }
    return result;
}

/* Which of the header's last bits are not as its fields would have them. */
static uint8_t wrong_checks(const uint8_t *header, uint8_t bytes, uint8_t check_bits)
{
    uint8_t syndrome = 0;
    uint8_t ones = 0;
    uint8_t position = FIRST_POSITION;
    uint8_t byte = 0;
    uint8_t field_bits = (uint8_t)(8 * bytes - check_bits - 1);
    for (uint8_t bit = 0; bit < field_bits; bit++) {
        if (bit % 8 == 0) {
            byte = *header++;
        }
        if (byte & 0x80) {
            syndrome ^= position;
            ones++;
        }
        byte = (uint8_t)(byte << 1);
        position = next_position(position);
    }
    uint8_t overall = (ones + hl_ones(syndrome)) & 1;
    uint8_t found = byte >> field_bits % 8;
    return (uint8_t)(reversed(syndrome, check_bits) << 1 | overall) ^ found;
}

void hl_header_encode(uint8_t *header, uint8_t bytes, uint8_t check_bits)
{
    header[bytes - 1] ^= wrong_checks(header, bytes, check_bits);
}

uint8_t hl_header_correct(uint8_t *header, uint8_t bytes, uint8_t check_bits)
{
    uint8_t wrong = wrong_checks(header, bytes, check_bits);
    if (hl_ones(wrong) % 2 == 0) {
        return wrong ? HL_UNREADABLE : 0;
    }
    uint8_t index = index_of(reversed(wrong >> 1, check_bits));
    if (index != NO_INDEX) {
        if (index >= (uint8_t)(8 * bytes - check_bits - 1)) {
            return HL_UNREADABLE;
        }
        header[index / 8] ^= (uint8_t)(0x80 >> index % 8);
    }
    return 1;
}

/* Rows */

static uint16_t data_bytes_of(const hl_shape *shape)
{
    return (uint16_t)(shape->payload_bytes + HL_CRC_BYTES);
}

bool hl_plan_rows(hl_shape *shape)
{
    uint16_t width = shape->row_bytes;
    shape->body_bytes = data_bytes_of(shape);
    shape->check_rows = 0;
    if (!width) {
        return true;
    }
    uint8_t rows = 1;
    uint8_t position = FIRST_POSITION;
    for (uint16_t left = shape->body_bytes; left > width; left -= width) {
        if (rows++ == HL_MAX_DATA_ROWS) {
            return false;
        }
        position = next_position(position);
    }
    uint8_t checks = (uint8_t)(position - rows);
    shape->data_rows = rows;
    shape->check_rows = checks;
    shape->body_bytes += (uint16_t)((uint8_t)(checks + shape->is_extended) * width);
    return width <= MAX_ROW_BYTES;
}

/* A byte belongs in the check rows that its position names. We keep a running sum of the column
 * instead, and add that wherever a bit changes from one position to the next, and then to 0. For
 * each byte those changes add up to its position, and there are only about two at each step. */
void hl_add_parity(uint8_t *body, const hl_shape *shape)
{
    const unsigned width = shape->row_bytes;
    const unsigned data_bytes = data_bytes_of(shape);
    for (unsigned column = 0; column < width; column++) {
        uint8_t *checks = body + data_bytes + column;
        uint8_t sum = 0;
        uint8_t overall = 0; /* of the check rows */
        uint8_t position = FIRST_POSITION;
        for (unsigned back = shape->data_rows * width; back; back -= width) {
            if (back <= data_bytes + column) { /* or else it is padding */
                sum ^= *(checks - back);
            }
            uint8_t changed = position;
            position = back == width ? 0 : next_position(position);
            changed ^= position;
            for (unsigned at = 0; changed; changed >>= 1, at += width) {
                if (changed & 1) {
                    checks[at] ^= sum;
                    overall ^= sum;
                }
            }
        }
        if (shape->is_extended) {
            checks[shape->check_rows * width] ^= overall ^ sum;
        }
    }
    if (shape->is_odd) { /* the overall row is inverted once for itself, and once by each other */
        unsigned end =
            shape->check_rows % 2 ? data_bytes + shape->check_rows * width : shape->body_bytes;
        for (unsigned at = data_bytes; at < end; at++) {
            body[at] ^= 0xFF;
        }
    }
}

/* The position that one column of bits spells in the check rows. */
static uint8_t blamed_position(const uint8_t *column, uint8_t mask, const hl_shape *shape)
{
    uint8_t position = 0;
    uint8_t bit = 1;
    uint16_t at = 0;
    for (uint8_t rows = shape->check_rows; rows; rows--, at += shape->row_bytes) {
        if (column[at] & mask) {
            position |= bit;
        }
        bit = (uint8_t)(bit << 1);
    }
    return position;
}

hl_damage hl_flip_blamed(uint8_t *body, const hl_shape *shape)
{
    hl_damage damage = {0, 0};
    uint8_t last_position = 0;
    for (uint16_t column = 0; column < shape->row_bytes; column++) {
        uint16_t top = (uint16_t)(data_bytes_of(shape) + column);
        uint8_t wrong = 0;
        for (uint16_t at = top; at < shape->body_bytes; at += shape->row_bytes) {
            wrong |= body[at];
        }
        for (uint8_t mask = 0x80; wrong && mask; mask >>= 1) {
            if (!(wrong & mask)) {
                continue;
            }
            uint8_t position = blamed_position(body + top, mask, shape);
            if (!damage.errors++ || position != last_position) {
                damage.scattered++;
            }
            last_position = position;
            /* Count back from the parity, so that the padding needs no thought. */
            uint8_t row = index_of(position);
            uint16_t back = (uint16_t)((uint8_t)(shape->data_rows - row) * shape->row_bytes);
            if (row < shape->data_rows && back <= top) {
                body[top - back] ^= mask;
            }
        }
    }
    return damage;
}
