/* A model of an nRF24L01+ as its SPI bus and CE pin show it. Times are in microseconds. */
#ifndef CHIP_H
#define CHIP_H

#include <stdbool.h>
#include <stdint.h>

/* On air, a packet is its channel, its 5-byte address and then its payload. */
#define AIR_HEADER 6
#define MAX_PAYLOAD 32

enum chip_state {
    POWERED_DOWN, STARTING, STANDBY, STANDBY_WITH_CE, LISTENING, SENDING, CHIP_STATES
};

void chip_power_on(bool plus);

/* On a PA+LNA module, CE switches the amplifier too: no ACK is heard once CE is low. */
void chip_fit_amplifier(void);

void chip_set_csn(bool high, uint64_t now);
uint8_t chip_exchange(uint8_t byte);

/* If this starts a send, how long it will take, after which chip_finish_send is due. Else 0. */
uint32_t chip_set_ce(bool high, uint64_t now);
void chip_finish_send(bool (*emit)(const uint8_t *packet, uint8_t length));

/* Whether the chip takes a packet that ends now. It must have listened since the packet began. */
bool chip_hear(const uint8_t *packet, uint8_t length, uint64_t now);

enum chip_state chip_state(uint64_t now);

/* False while the firmware only polls for received packets. */
bool chip_is_at_work(void);

#endif
