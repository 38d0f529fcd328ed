/* Times the C end's frames: in cycles on an ATmega328P, or beside liquid-dsp on the host.
 * Each line of output is a label, a tab and a number. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal/framing.h"

enum { MOST_PAYLOAD = 256, MOST_WIRE = 400 };

static uint8_t payload[MOST_PAYLOAD], wire[MOST_WIRE];
static size_t wire_bytes;
static uint16_t payload_bytes;
static hamlink_fec end;

static void set_up(uint16_t size)
{
    static uint8_t sending[HAMLINK_FEC_SEND_BYTES(MOST_PAYLOAD, 32)];
    static uint8_t receiving[HAMLINK_FEC_RECEIVE_BYTES(MOST_PAYLOAD / 2, 32) + 50];
    hamlink_config config = hamlink_default_config(0);
    hamlink_fec_init(&end, &config, sending, sizeof sending, receiving, sizeof receiving);
    payload_bytes = size;
    for (size_t i = 0; i < size; i++) {
        payload[i] = (uint8_t)rand();
    }
}

static void encode(void)
{
    memcpy(hl_writer_payload(&end.framer.writer), payload, payload_bytes);
    hl_write_frame(&end.framer, payload_bytes, 0, true);
    wire_bytes = hl_writer_take(&end.framer, wire, sizeof wire);
}

static void decode(void)
{
    uint32_t before = end.framer.stats.frames_received;
    hl_payload found;
    for (size_t i = 0; i < wire_bytes; i++) {
        hl_read_byte(&end.framer, wire[i], &found);
    }
    if (end.framer.stats.frames_received != before + 1) {
        abort();
    }
}

#ifdef __AVR__
#include <avr/io.h>

static int put(char letter, FILE *unused)
{
    (void)unused;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)letter;
    return 0;
}

static void report(const char *label, void (*work)(void))
{
    TCNT1 = 0;
    work();
    uint32_t cycles = 8UL * TCNT1;
    printf("%s\t%u\n", label, (unsigned)(cycles / wire_bytes));
}

static void skip(void)
{
    hl_payload found;
    for (size_t i = 0; i < wire_bytes; i++) {
        hl_read_byte(&end.framer, wire[i], &found);
    }
}

int main(void)
{
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS11); /* an eighth of the clock */
    fdevopen(put, NULL);
    set_up(71);
    report("encode", encode);
    report("decode", decode);
    for (uint8_t column = 0; column < 32; column++) {
        wire[8 + column / 8] ^= (uint8_t)(1 << column % 8);
    }
    report("decode, with an error in every word", decode);
    for (size_t i = 0; i < wire_bytes; i++) {
        wire[i] = (uint8_t)rand();
    }
    report("search noise", skip);
    for (;;) {
    }
}

#else
#include <liquid/liquid.h>
#include <time.h>

enum { WORKS = 4, ROUNDS = 200, CALLS = 1000 };

static packetizer liquid;
static uint8_t packet[2 * MOST_WIRE];

static void liquid_encode(void)
{
    packetizer_encode(liquid, payload, packet);
}

static void liquid_decode(void)
{
    if (!packetizer_decode(liquid, packet, payload)) {
        abort();
    }
}

typedef void (*work)(void);

/* Nanoseconds a call, in each one's best round. They take turns, since a machine's speed drifts. */
static void report(void)
{
    static const work works[WORKS] = {encode, liquid_encode, decode, liquid_decode};
    clock_t best[WORKS] = {0};
    for (int turn = 0; turn < ROUNDS * WORKS; turn++) {
        int i = turn % WORKS;
        clock_t began = clock();
        for (int call = 0; call < CALLS; call++) {
            works[i]();
        }
        clock_t took = clock() - began;
        best[i] = turn >= WORKS && best[i] < took ? best[i] : took;
    }
    for (int i = 0; i < WORKS; i++) {
        printf("%u\t%.0f\n", payload_bytes, 1e9 * (double)best[i] / CLOCKS_PER_SEC / CALLS);
    }
}

int main(void)
{
    for (uint16_t size = 16; size <= MOST_PAYLOAD; size *= 4) {
        set_up(size);
        liquid = packetizer_create(size, LIQUID_CRC_32, LIQUID_FEC_SECDED7264, LIQUID_FEC_NONE);
        report();
        packetizer_destroy(liquid);
    }
    return 0;
}
#endif
