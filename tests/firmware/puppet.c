/* The library, worked by puppet.py through a pipe, so that it runs under the sanitizers and in
 * virtual time. A command is its name in 16 bytes, 10 numbers, and as many bytes as the last says.
 * The reply is 10 numbers and bytes, likewise. */
#include <stdio.h>
#include <string.h>

#include "apart.h"
#include "internal/framing.h"

enum { NAME_BYTES = 16, NUMBERS = 10, SIZE = NUMBERS - 1, MOST_BYTES = 1 << 20 };

typedef struct message {
    uint32_t numbers[NUMBERS];
    uint8_t bytes[MOST_BYTES];
} message;

static message in, out;
static char name[NAME_BYTES];
static hamlink_link link;
static hamlink_fec fec;
static bool has_link, is_driving;

static bool is(const char *command)
{
    return strcmp(name, command) == 0;
}

static void reply(const void *bytes, size_t count)
{
    memcpy(out.bytes + out.numbers[SIZE], bytes, count);
    out.numbers[SIZE] += (uint32_t)count;
}

static void set_driver(void *user, bool on)
{
    *(bool *)user = on;
}

static hamlink_config config_of(const uint32_t *numbers)
{
    hamlink_config config = hamlink_default_config(numbers[0]);
    config.seed = numbers[1];
    config.max_payload = (uint16_t)numbers[2];
    config.burst_bits = (uint16_t)numbers[3];
    config.uart_bytes = (uint16_t)numbers[4];
    config.peer_timeout_ms = (uint16_t)numbers[5];
    config.turnaround_ms = (uint16_t)numbers[6];
    config.half_duplex = numbers[7];
    config.set_driver = set_driver;
    config.user = &is_driving;
    return config;
}

static hamlink_error init_link(void)
{
    hamlink_config config = config_of(in.numbers);
    uint32_t size = HAMLINK_MEMORY_BYTES(config.max_payload, config.burst_bits) + in.numbers[8];
    if (has_link) {
        free_apart(&link);
    }
    hamlink_error error = hamlink_init(&link, &config, out.bytes, size);
    has_link = !error;
    is_driving = false;
    if (has_link) {
        move_apart(&link);
    }
    return error;
}

static hamlink_error init_fec(void)
{
    hamlink_config config = config_of(in.numbers);
    uint16_t depth = (uint16_t)in.numbers[8];
    size_t send = depth ? HAMLINK_FEC_LAYERED_BYTES(config.max_payload, config.burst_bits, depth)
                        : HAMLINK_FEC_SEND_BYTES(config.max_payload, config.burst_bits);
    size_t receive = HAMLINK_FEC_RECEIVE_BYTES(config.max_payload, config.burst_bits);
    static uint8_t *sending;
    static uint8_t *receiving;
    free(sending);
    free(receiving);
    sending = malloc(send);
    receiving = malloc(receive);
    hamlink_error error = hamlink_fec_init(&fec, &config, sending, send, receiving, receive);
    return depth && !error ? hamlink_fec_use_layers(&fec, depth) : error;
}

static uint32_t run_link(void)
{
    if (is("init")) {
        return init_link();
    }
    if (is("write")) {
        return (uint32_t)hamlink_write(&link, in.bytes, in.numbers[SIZE]);
    }
    if (is("receive")) {
        hamlink_tick(&link, in.numbers[0]);
        hamlink_receive(&link, in.bytes, in.numbers[SIZE]);
    } else if (is("transmit")) {
        out.numbers[SIZE] = (uint32_t)hamlink_transmit(&link, out.bytes, in.numbers[0]);
    } else if (is("read")) {
        out.numbers[SIZE] = (uint32_t)hamlink_read(&link, out.bytes, in.numbers[0]);
    } else if (is("write_eof")) {
        hamlink_write_eof(&link);
    } else if (is("close")) {
        hamlink_close(&link);
    } else if (is("abort")) {
        hamlink_abort(&link);
    } else if (is("restart")) {
        hamlink_restart(&link);
    } else if (is("stats")) {
        reply(hamlink_get_stats(&link), sizeof(hamlink_stats));
    } else {
        abort();
    }
    return 0;
}

static void fec_receive(void)
{
    hamlink_message found;
    for (uint32_t i = 0; i < in.numbers[SIZE]; i++) {
        if (hamlink_fec_receive(&fec, in.bytes[i], &found)) {
            const uint16_t fields[] = {(uint16_t)found.error, found.is_last, (uint16_t)found.size};
            reply(fields, sizeof fields);
            reply(found.data, found.size);
        }
    }
}

static uint32_t run_fec(void)
{
    if (is("fec_init")) {
        return init_fec();
    }
    if (is("fec_write")) {
        return (uint32_t)hamlink_fec_write(&fec, in.bytes, in.numbers[SIZE]);
    }
    if (is("fec_transmit")) {
        out.numbers[SIZE] = (uint32_t)hamlink_fec_transmit(&fec, out.bytes, in.numbers[0]);
    } else if (is("fec_receive")) {
        fec_receive();
    } else if (is("fec_short")) {
        hamlink_fec_use_short_frames(&fec);
    } else if (is("fec_write_eof")) {
        hamlink_fec_write_eof(&fec);
    } else if (is("fec_abort")) {
        hamlink_fec_abort(&fec);
    } else if (is("fec_stats")) {
        reply(hamlink_fec_get_stats(&fec), sizeof(hamlink_stats));
    } else {
        abort();
    }
    return hamlink_fec_in_stream(&fec);
}

/* Bare frames, in the FEC-only context's memory. */
static uint32_t run_frames(void)
{
    hl_framer *framer = &fec.framer;
    uint32_t key = in.numbers[0];
    if (is("frame_write")) {
        memcpy(hl_writer_payload(&framer->writer), in.bytes, in.numbers[SIZE]);
        if (fec.write_layered) {
            fec.write_layered(framer, (uint16_t)in.numbers[SIZE], fec.depth);
        } else {
            hl_write_frame(framer, (uint16_t)in.numbers[SIZE], key, fec.is_short);
        }
        out.numbers[SIZE] = (uint32_t)hl_writer_take(framer, out.bytes, MOST_BYTES);
        return 0;
    }
    framer->reader.peer_key = key;
    for (uint32_t i = 0; i < in.numbers[SIZE]; i++) {
        hl_payload payload;
        if (hl_read_byte(framer, in.bytes[i], &payload) >= HL_FOUND_UNKEYED) {
            const uint16_t fields[] = {0, 0, payload.count};
            reply(fields, sizeof fields);
            reply(payload.bytes, payload.count);
        }
    }
    return hl_noise_level(&framer->reader);
}

static void add_status(uint32_t *numbers)
{
    numbers[1] = hamlink_get_state(&link);
    numbers[2] = hamlink_get_error(&link);
    numbers[3] = (uint32_t)hamlink_readable(&link);
    numbers[4] = (uint32_t)hamlink_writable(&link);
    numbers[5] = (uint32_t)hamlink_pending(&link);
    numbers[6] = hamlink_at_eof(&link);
    numbers[7] = hamlink_idle_ms(&link);
    numbers[8] = is_driving;
}

int main(void)
{
    while (fread(name, sizeof name, 1, stdin) && fread(in.numbers, sizeof in.numbers, 1, stdin) &&
           fread(in.bytes, 1, in.numbers[SIZE], stdin) == in.numbers[SIZE]) {
        out.numbers[SIZE] = 0;
        if (strncmp(name, "frame_", 6) == 0) {
            out.numbers[0] = run_frames();
        } else {
            out.numbers[0] = strncmp(name, "fec_", 4) == 0 ? run_fec() : run_link();
        }
        add_status(out.numbers);
        if (!fwrite(&out, sizeof out.numbers + out.numbers[SIZE], 1, stdout) || fflush(stdout)) {
            return 1;
        }
    }
    return 0;
}
