/* An ATmega328P at 16 MHz in simavr, stepped by boards.py so that its time is the test's.
 * Its arguments are the image and, if it is to hear itself as on a bus, any other word.
 *
 * A command is three numbers: microseconds to run, whether to reset first, and how many bytes for
 * the UART follow. The reply is two: the most bytes of stack so far, and how many bytes follow.
 */
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { CYCLES_PER_MICROSECOND = 16, CYCLES_PER_BYTE = 1389 /* 115200 baud, 8N1 */ };
enum { MOST_BYTES = 1 << 16 };

static uint8_t input[MOST_BYTES], output[MOST_BYTES];
static uint32_t input_at, input_end, output_end;
static bool has_echo;

static void on_output(avr_irq_t *irq, uint32_t byte, void *unused)
{
    (void)irq;
    (void)unused;
    if (has_echo) {
        input[input_end++ % MOST_BYTES] = (uint8_t)byte;
    }
    output[output_end++ % MOST_BYTES] = (uint8_t)byte;
}

static avr_uart_t *uart_of(avr_t *avr)
{
    avr_io_t *io = avr->io_port;
    while (strcmp(io->kind, "uart") != 0) {
        io = io->next;
    }
    return (avr_uart_t *)io;
}

int main(int count, char **arguments)
{
    FILE *replies = fdopen(dup(STDOUT_FILENO), "wb");
    elf_firmware_t firmware = {0};
    if (count < 2 || !freopen("/dev/null", "w", stdout) || /* simavr chatters there */
        elf_read_firmware(arguments[1], &firmware)) {
        return 2;
    }
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CYCLES_PER_MICROSECOND * 1000000;
    avr_load_firmware(avr, &firmware);
    avr_uart_t *uart = uart_of(avr);
    has_echo = count > 2;
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_output, NULL);

    uint32_t command[3];
    uint32_t reply[2] = {0, 0};
    avr_cycle_count_t next_byte_at = 0;
    while (fread(command, sizeof command, 1, stdin)) {
        if (command[1]) {
            avr_reset(avr);
        }
        for (; command[2]; command[2]--) {
            input[input_end++ % MOST_BYTES] = (uint8_t)getchar();
        }
        uart->flags = 0; /* or simavr would sleep while the program polls, and print its output */
        for (avr_cycle_count_t end =
                 avr->cycle + (avr_cycle_count_t)command[0] * CYCLES_PER_MICROSECOND;
             avr->cycle < end;) {
            uart->cycles_per_byte = CYCLES_PER_BYTE; /* simavr takes a byte to have 11 bits */
            if (input_at != input_end && avr->cycle >= next_byte_at) {
                avr_raise_irq(uart->io.irq + UART_IRQ_INPUT, input[input_at++ % MOST_BYTES]);
                next_byte_at = avr->cycle + CYCLES_PER_BYTE;
            }
            uint16_t opcode = (uint16_t)(avr->flash[avr->pc] | avr->flash[avr->pc + 1] << 8);
            if (avr_run(avr) == cpu_Crashed) {
                return 1;
            }
            if ((opcode & 0xFE0F) == 0x920F) { /* a push: SP is in no half-written state */
                uint32_t used = avr->ramend - (avr->data[R_SPL] | avr->data[R_SPH] << 8);
                reply[0] = used > reply[0] ? used : reply[0];
            }
        }
        reply[1] = output_end;
        output_end = 0;
        if (!fwrite(reply, sizeof reply, 1, replies) ||
            fwrite(output, 1, reply[1], replies) != reply[1] || fflush(replies)) {
            return 1;
        }
    }
    return 0;
}
