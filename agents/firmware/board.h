/* All that the bridge needs from a board. A port implements these and nrf24_bus.h. */
#ifndef BOARD_H
#define BOARD_H

#include "nrf24_bus.h"

/* Starts the UART (8N1) and the bus to the radio chip. */
void board_init(void);

/* Takes the next byte from the host, if any. Bytes must be kept while the bridge is writing. */
bool board_read(uint8_t *byte);
void board_write(uint8_t byte);

#endif
