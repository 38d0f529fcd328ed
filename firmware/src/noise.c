/* The recent rate of scattered bit errors, by which the peer chooses its code. */
#include "internal/framing.h"

/* Both counts are halved at either limit. So many errors fix the rate to about an eighth. */
#define ERROR_MEMORY 100U
#define BYTE_MEMORY 0x4000U
#define STEPS_PER_OCTAVE 8U
#define CLEAN_LEVEL 255U

void hl_measure_noise(hl_reader *reader, uint16_t errors, uint16_t bytes)
{
    reader->noise_errors += errors;
    reader->noise_bytes += bytes;
    while (reader->noise_errors > ERROR_MEMORY || reader->noise_bytes > BYTE_MEMORY) {
        reader->noise_errors /= 2;
        reader->noise_bytes /= 2;
    }
}

/* The rate is 2^(-level / 8). Within an octave, a straight line is near enough. */
uint8_t hl_noise_level(const hl_reader *reader)
{
    uint16_t step = reader->noise_errors;
    if (!step) {
        return CLEAN_LEVEL;
    }
    uint8_t level = 6 * STEPS_PER_OCTAVE; /* one error in 8 bytes */
    for (uint16_t bytes = 9 * step; bytes <= reader->noise_bytes; bytes += step) {
        if (++level % STEPS_PER_OCTAVE == 0) {
            step *= 2;
        }
    }
    return level;
}
