/* What echo.c needs of a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

#define BOARD_BAUD 115200UL
#define BOARD_UART_BYTES 63U

void board_init(void);
uint16_t board_milliseconds(void);
/* None of these waits. */
bool board_read(uint8_t *byte);
bool board_can_write(void);
void board_write(uint8_t byte);

#endif
