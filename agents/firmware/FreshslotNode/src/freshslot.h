/* A battery node for a freshslot gateway: the state machine, run on a radio and a clock. */
#ifndef FRESHSLOT_H
#define FRESHSLOT_H

#include "freshslot_node.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Times are milliseconds that wrap at 2^32. */
struct freshslot_clock {
    void (*start)(void);
    uint32_t (*now)(void);
    /* Returns no sooner than `time`, having drawn as little as it can. */
    void (*sleep_until)(uint32_t time);
};

enum freshslot_radio_state { FRESHSLOT_OFF, FRESHSLOT_STANDBY, FRESHSLOT_LISTENING };

struct freshslot_radio_settings {
    uint8_t address[5];
    uint8_t power;
    /* No poll is on the air until this long after its time, as it first crosses a serial line. */
    uint8_t poll_delay_ms;
    /* Channel c is sent on frequency number c % frequency_count. A node listens on the first. */
    uint8_t frequency_count;
    const uint8_t *frequencies;
};

struct freshslot_radio {
    /* Sets the radio up from any state. Called before every join, so it mends a lost setting. */
    void (*start)(const struct freshslot_radio_settings *settings);
    /* OFF is always followed by STANDBY, and that lasts for at least `wake_ms`. */
    void (*enter)(enum freshslot_radio_state state);
    /* Broadcasts once from STANDBY, and returns when the air is free. */
    void (*send)(uint8_t channel, const uint8_t *packet, uint8_t length);
    /* The length of the next packet heard, at most FRESHSLOT_MAX_PACKET, or 0. It does not wait. */
    uint8_t (*receive)(uint8_t *packet);
    uint8_t wake_ms;
};

struct freshslot_board {
    const struct freshslot_clock *clock;
    const struct freshslot_radio *radio;
    const struct freshslot_radio_settings *radio_settings;
    /* A number above any that it gave before, across losses of power. */
    uint32_t (*count_boot)(void);
    /* Writes at most `room` bytes, and returns how many; or returns FRESHSLOT_NO_READING. */
    int (*read_sensor)(uint8_t *sample, uint8_t room);
};

/* Runs the node for ever. */
void freshslot_run(const struct freshslot_settings *settings, const struct freshslot_board *board);

/* An nRF24L01+ on the bus of nrf24_bus.h. */
extern const struct freshslot_radio freshslot_nrf24;

#ifdef __AVR_ATmega328P__
/* Timer 2 on a 32.768 kHz crystal, with the processor on its own oscillator. */
extern const struct freshslot_clock freshslot_crystal_clock;
/* The watchdog, measured against the processor's resonator. It uses timer 1 too. */
extern const struct freshslot_clock freshslot_watchdog_clock;
/* Counts in the last 8 bytes of the EEPROM. */
uint32_t freshslot_count_boot_in_eeprom(void);
#endif

#ifdef __cplusplus
}
#endif

#endif
