/* Echoes a hamlink stream. The line is standard input and output.
 *
 *     cc -std=c99 -Ifirmware/src firmware/src/[a-z]*.c firmware/examples/posix/echo.c -o echo
 *
 * It serves one session after another until the line closes, as a device would, and exits with 0
 * if the last one ended well.
 */
#define _POSIX_C_SOURCE 200809L /* NOLINT: it is the system's name */

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "hamlink.h"

enum { PIECE_BYTES = 256, QUEUES_BYTES = 4096 };

static uint32_t milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000U + (uint32_t)(now.tv_nsec / 1000000);
}

static void echo(hamlink_link *link)
{
    uint8_t byte = 0;
    while (hamlink_writable(link) && hamlink_read(link, &byte, 1)) {
        hamlink_write(link, &byte, 1);
    }
    if (hamlink_at_eof(link)) {
        hamlink_close(link);
    }
}

/* This and the next return false once the line has closed. */
static bool transmit(hamlink_link *link)
{
    uint8_t bytes[PIECE_BYTES];
    size_t count = 0;
    while ((count = hamlink_transmit(link, bytes, sizeof bytes)) != 0) {
        if (fwrite(bytes, 1, count, stdout) != count) {
            return false;
        }
    }
    return fflush(stdout) == 0;
}

static bool wait_and_receive(hamlink_link *link)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    int ready = poll(&input, 1, hamlink_idle_ms(link));
    hamlink_tick(link, milliseconds());
    if (ready <= 0) {
        return ready == 0 || errno == EINTR;
    }
    uint8_t bytes[PIECE_BYTES];
    ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
    if (count > 0) {
        hamlink_receive(link, bytes, (size_t)count);
    }
    return count > 0;
}

static bool report(const hamlink_link *link)
{
    hamlink_error error = hamlink_get_error(link);
    if (error) {
        (void)fprintf(stderr, "echo: %s\n", hamlink_error_text(error));
    }
    return !error;
}

int main(void)
{
    hamlink_link link;
    uint8_t memory[HAMLINK_MEMORY_BYTES(64, 32) + QUEUES_BYTES];
    hamlink_config config = hamlink_default_config(0);
    config.seed = (uint32_t)getpid();
    hamlink_init(&link, &config, memory, sizeof memory);
    (void)signal(SIGPIPE, SIG_IGN);

    bool ended_well = false;
    hamlink_tick(&link, milliseconds());
    while (transmit(&link)) {
        if (hamlink_get_state(&link) == HAMLINK_FINISHED) {
            ended_well = report(&link);
            hamlink_restart(&link);
        } else if (wait_and_receive(&link)) {
            echo(&link);
        } else {
            break;
        }
    }
    if (hamlink_get_state(&link) != HAMLINK_CONNECTING) {
        hamlink_abort(&link); /* which is no error if all had been delivered */
        ended_well = report(&link);
    }
    return ended_well ? 0 : 1;
}
