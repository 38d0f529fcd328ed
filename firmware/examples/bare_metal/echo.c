/* Echoes a hamlink stream on a board with no framework, one session after another. */
#include "board.h"
#include "hamlink.h"

static hamlink_link link;
static uint8_t memory[HAMLINK_MEMORY_BYTES(64, 32)];

int main(void)
{
    board_init();
    hamlink_config config = hamlink_default_config(BOARD_BAUD);
    config.uart_bytes = BOARD_UART_BYTES;
    hamlink_init(&link, &config, memory, sizeof memory);

    for (;;) {
        uint8_t byte = 0;
        hamlink_tick(&link, board_milliseconds());
        while (board_read(&byte)) {
            hamlink_receive(&link, &byte, 1);
        }
        while (hamlink_writable(&link) && hamlink_read(&link, &byte, 1)) {
            hamlink_write(&link, &byte, 1);
        }
        if (hamlink_at_eof(&link)) {
            hamlink_close(&link);
        }
        if (board_can_write() && hamlink_transmit(&link, &byte, 1)) {
            board_write(byte);
        }
        if (hamlink_get_state(&link) == HAMLINK_FINISHED) {
            hamlink_restart(&link);
        }
    }
}
