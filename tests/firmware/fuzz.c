/* libFuzzer's way in. The input is settings, and then a script for one end and its line.
 *
 * Random bytes never have a right CRC, so a step may also wrap its bytes in a good frame, with the
 * session's key and ids. libFuzzer's timeout bounds the work.
 */
#include <string.h>

#include "apart.h"
#include "internal/link.h"

enum { SETTINGS_BYTES = 4, MOST_BYTES = 255, FRAMES_AT_ONCE = 300 };
enum { HELLO_HEARD = 7, ID_BYTES = 4 };
enum step {
    NOISE,
    UNKEYED,
    KEYED,
    HELLO,
    PLAUSIBLE,
    GREET,
    TICK,
    TRANSMIT,
    READ,
    WRITE,
    END,
    STEPS
};

typedef struct world {
    hamlink_link link;
    hamlink_fec fec, peer;
} world;

static void check(bool holds)
{
    if (!holds) {
        abort();
    }
}

static void hear(world *w, const uint8_t *bytes, size_t count)
{
    uint32_t before = w->link.framer.stats.frames_received;
    hamlink_receive(&w->link, bytes, count);
    check(w->link.framer.stats.frames_received - before <= count);
    for (size_t i = 0; i < count; i++) {
        hamlink_message message;
        if (hamlink_fec_receive(&w->fec, bytes[i], &message)) {
            (void)hl_crc32(0, message.data, (uint16_t)message.size); /* all of it must be there */
        }
    }
}

/* A short packet with an acknowledgement, whose numbers and offsets are near the true ones. */
static void make_plausible(uint8_t *packet, const hamlink_link *link)
{
    packet[0] |= HL_SHORT | HL_HAS_ACK;
    packet[1] = (uint8_t)(link->out.number - packet[1]);
    hl_put(packet + 2, (uint32_t)(link->out.highest - packet[3]), 2);
    packet[6] = 0;
    packet[7] = (uint8_t)(link->in.latest + packet[7]);
    hl_put(packet + 8, link->in.offset + packet[8] - packet[9], 2);
}

static void hear_frame(world *w, enum step step, const uint8_t *bytes, uint8_t count)
{
    hl_framer *framer = &w->peer.framer;
    uint8_t *payload = hl_writer_payload(&framer->writer);
    memcpy(payload, bytes, count);
    if (step == HELLO) {
        payload[0] = HL_HELLO;
        memcpy(payload + HELLO_HEARD, w->link.id, ID_BYTES);
    }
    if (step == PLAUSIBLE) {
        make_plausible(payload, &w->link);
    }
    hl_write_frame(framer, count,
                   step == KEYED || step == PLAUSIBLE ? w->link.framer.reader.peer_key : 0,
                   count & 1);
    uint8_t wire[2 * MOST_BYTES];
    hear(w, wire, hl_writer_take(framer, wire, sizeof wire));
}

/* With no time passing and no input, an end must fall silent. */
static void transmit(world *w)
{
    uint8_t wire[1024];
    size_t most = FRAMES_AT_ONCE + w->link.out.queue.size;
    for (size_t frames = 0; hamlink_transmit(&w->link, wire, sizeof wire); frames++) {
        check(frames < most);
    }
    check(hamlink_idle_ms(&w->link) > 0);
    while (hamlink_fec_transmit(&w->fec, wire, sizeof wire)) {
    }
}

static void end(hamlink_link *link, uint8_t how)
{
    void (*const ways[])(hamlink_link *) = {hamlink_write_eof, hamlink_close, hamlink_abort,
                                            hamlink_restart};
    ways[how % 4](link);
}

static void run(world *w, const uint8_t *script, const uint8_t *stop)
{
    uint32_t now = 0;
    uint8_t scratch[MOST_BYTES] = {0};
    while (stop - script >= 2) {
        enum step step = (enum step)(*script++ % STEPS);
        uint8_t value = *script++;
        uint8_t count = (uint8_t)hl_at_most(value, (size_t)(stop - script));
        if (step == NOISE) {
            hear(w, script, count);
        } else if (step <= PLAUSIBLE) {
            hear_frame(w, step, script, count);
        } else if (step == GREET) {
            const uint8_t hello[] = {1, 1, value % 8, 1, 2, 3, value / 128, 0, 0, 0,
                                     0, 0, value,     0, 0, 1, 0,           0, 5};
            hear_frame(w, HELLO, hello, sizeof hello);
        } else if (step == TICK) {
            hamlink_tick(&w->link, now += (uint32_t)value * value);
        } else if (step == TRANSMIT) {
            transmit(w);
        } else if (step == READ) {
            hamlink_read(&w->link, scratch, value);
        } else if (step == WRITE) {
            hamlink_write(&w->link, scratch, value);
        } else {
            end(&w->link, value);
        }
        script += step <= PLAUSIBLE ? count : 0;
        check(w->link.in.queue.count <= w->link.in.queue.size);
        check(w->link.out.queue.count <= w->link.out.queue.size);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    static uint8_t memory[HAMLINK_MEMORY_BYTES(256, 255)];
    static uint8_t peer_memory[HAMLINK_FEC_SEND_BYTES(MOST_BYTES, 32)];
    if (size < SETTINGS_BYTES) {
        return 0;
    }
    world w;
    hamlink_config config = hamlink_default_config(115200);
    config.max_payload = MOST_BYTES;
    check(!hamlink_fec_init(&w.peer, &config, peer_memory, sizeof peer_memory, NULL, 0));
    config.max_payload = (uint16_t)(input[0] + 1);
    config.burst_bits = input[1];
    config.uart_bytes = input[2] < 32 ? 0 : input[2];
    config.half_duplex = input[3] & 1;
    size_t fec_bytes = HAMLINK_FEC_RECEIVE_BYTES(config.max_payload, config.burst_bits);
    uint8_t *fec_memory = malloc(fec_bytes);
    check(!hamlink_fec_init(&w.fec, &config, NULL, 0, fec_memory, fec_bytes));
    check(!hamlink_init(&w.link, &config, memory,
                        HAMLINK_MEMORY_BYTES(config.max_payload, config.burst_bits)));
    move_apart(&w.link);
    run(&w, input + SETTINGS_BYTES, input + size);
    free_apart(&w.link);
    free(fec_memory);
    return 0;
}
