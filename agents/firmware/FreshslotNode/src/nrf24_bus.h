/* The wires to the radio chip. A port to another board implements these. */
#ifndef NRF24_BUS_H
#define NRF24_BUS_H

#include <stdbool.h>
#include <stdint.h>

/* Starts SPI (mode 0, high bit first), with CSN high and CE low. */
void board_init_bus(void);

uint8_t board_spi(uint8_t byte);
void board_set_csn(bool high);
void board_set_ce(bool high);

/* Waits at least this long. */
void board_delay_us(uint16_t microseconds);

#endif
