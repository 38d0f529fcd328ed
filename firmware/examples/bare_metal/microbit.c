/* The first micro:bit, whose nRF51822 is a Cortex-M0. Link it with microbit.ld. */
#include <string.h>

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART(offset) REGISTER(0x40002000UL + (offset))
#define TIMER(offset) REGISTER(0x40008000UL + (offset))
#define INTERRUPT_ENABLE REGISTER(0xE000E100UL)

enum { START_RX = 0x000, START_TX = 0x008, RX_READY = 0x108, TX_READY = 0x11C, INTERRUPTS = 0x304 };
enum { ENABLE = 0x500, TX_PIN = 0x50C, RX_PIN = 0x514, RXD = 0x518, TXD = 0x51C, RATE = 0x524 };
enum { START = 0x000, CAPTURE = 0x040, BIT_MODE = 0x508, PRESCALER = 0x510, CAPTURED = 0x540 };
enum { UART_INTERRUPT = 2, RING_BYTES = BOARD_UART_BYTES + 1 };

static volatile uint8_t ring[RING_BYTES], ring_in, ring_out;
static bool has_written;

/* With the ring full, bytes stay in the UART until board_read has made room. */
static void on_uart(void)
{
    uint8_t next = (ring_in + 1U) % RING_BYTES;
    if (next == ring_out) {
        UART(INTERRUPTS + 4) = 1U << 2;
    } else if (UART(RX_READY)) {
        UART(RX_READY) = 0;
        ring[ring_in] = (uint8_t)UART(RXD);
        ring_in = next;
    }
}

void board_init(void)
{
    UART(TX_PIN) = 24;
    UART(RX_PIN) = 25;
    UART(RATE) = 0x01D7E000UL; /* 115200 baud */
    UART(ENABLE) = 4;
    UART(START_RX) = UART(START_TX) = 1;
    UART(INTERRUPTS) = 1U << 2;
    INTERRUPT_ENABLE = 1U << UART_INTERRUPT;
    TIMER(BIT_MODE) = 3;  /* 32 bits */
    TIMER(PRESCALER) = 4; /* of microseconds */
    TIMER(START) = 1;
}

uint16_t board_milliseconds(void)
{
    TIMER(CAPTURE) = 1;
    return (uint16_t)(TIMER(CAPTURED) >> 10); /* near enough, and it wraps evenly */
}

bool board_read(uint8_t *byte)
{
    if (ring_out == ring_in) {
        return false;
    }
    *byte = ring[ring_out];
    ring_out = (ring_out + 1U) % RING_BYTES;
    UART(INTERRUPTS) = 1U << 2;
    return true;
}

bool board_can_write(void)
{
    return !has_written || UART(TX_READY);
}

void board_write(uint8_t byte)
{
    has_written = true;
    UART(TX_READY) = 0;
    UART(TXD) = byte;
}

/* Start-up. The program has no initialised data, which the linker script checks. */

extern char bss_start[], bss_bytes[], stack_top[];
int main(void);

static void on_reset(void)
{
    memset(bss_start, 0, (size_t)bss_bytes);
    main();
}

__attribute__((used, section(".vectors"))) static const struct {
    char *stack;
    void (*exceptions[15])(void);
    void (*interrupts[UART_INTERRUPT + 1])(void);
} vectors = {.stack = stack_top, .exceptions = {on_reset}, .interrupts[UART_INTERRUPT] = on_uart};
