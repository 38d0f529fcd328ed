/* An ATmega328P at 16 MHz. */
#include <avr/interrupt.h>
#include <avr/io.h>

#include "board.h"

#define CPU_HZ 16000000UL
#define RING_BYTES (BOARD_UART_BYTES + 1)

static volatile uint8_t ring[RING_BYTES], ring_in, ring_out;
static volatile uint16_t milliseconds;

ISR(USART_RX_vect)
{
    uint8_t at = ring_in;
    ring[at] = UDR0;
    at = (at + 1U) % RING_BYTES;
    if (at != ring_out) {
        ring_in = at;
    }
}

ISR(TIMER0_COMPA_vect)
{
    milliseconds++;
}

void board_init(void)
{
    UCSR0A = _BV(U2X0);
    UBRR0 = CPU_HZ / 8 / BOARD_BAUD - 1;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00); /* a 64th of the clock */
    OCR0A = CPU_HZ / 64 / 1000 - 1;
    TIMSK0 = _BV(OCIE0A);
    sei();
}

uint16_t board_milliseconds(void)
{
    cli();
    uint16_t now = milliseconds;
    sei();
    return now;
}

bool board_read(uint8_t *byte)
{
    uint8_t at = ring_out;
    if (at == ring_in) {
        return false;
    }
    *byte = ring[at];
    ring_out = (at + 1U) % RING_BYTES;
    return true;
}

bool board_can_write(void)
{
    return UCSR0A & _BV(UDRE0);
}

void board_write(uint8_t byte)
{
    UDR0 = byte;
}
