/* The radio chip: 1 Mbit/s, a 2-byte CRC, payloads of any length, and no retries. */
#ifndef NRF24_H
#define NRF24_H

#include <stdbool.h>
#include <stdint.h>

#define NRF24_MAX_PAYLOAD 32
#define NRF24_MAX_CHANNEL 125
#define NRF24_MAX_POWER 3
#define NRF24_ADDRESS_LENGTH 5
#define NRF24_STARTUP_MS 5 /* 1.5 by the data sheet, and more with some crystals and clones. */

/* A sender asks a receiver for ACKs. On the air, a chip listens between its sends and asks none. */
enum nrf24_role { NRF24_SENDER, NRF24_RECEIVER, NRF24_AIR };

enum nrf24_outcome { NRF24_DONE, NRF24_UNANSWERED, NRF24_STUCK };

/* Waits out the chip's own power-on. */
void nrf24_await_power(void);

/* Powers the chip down, and forgets its role. */
void nrf24_reset(void);

/* False if no chip takes the settings. */
bool nrf24_configure(uint8_t role, uint8_t channel, uint8_t power, const uint8_t *address);

/* False before nrf24_configure, and after a dip in the supply has reset the chip. */
bool nrf24_is_configured(void);

/* Powers the chip down. It keeps its settings. */
void nrf24_sleep(void);

/* Stops listening, or starts powering up. After a sleep, allow it NRF24_STARTUP_MS. */
void nrf24_stand_by(void);

/* Powers the chip up if it sleeps, and moves it to `channel`. */
void nrf24_wake(uint8_t channel);

bool nrf24_may_send(void);

enum nrf24_outcome nrf24_send(uint8_t channel, const uint8_t *payload, uint8_t length,
                              uint8_t *emissions);

/* The length of the next received payload, or 0 if there is none. */
uint8_t nrf24_receive(uint8_t payload[NRF24_MAX_PAYLOAD]);

void nrf24_discard_received(void);

#endif
