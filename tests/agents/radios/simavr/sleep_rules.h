/* What an ATmega328P demands of firmware that sleeps, and simavr 1.6 does not. */
#ifndef SLEEP_RULES_H
#define SLEEP_RULES_H

#include <simavr/sim_avr.h>

enum core_state { ACTIVE, IDLE, POWER_SAVE, POWER_DOWN, CORE_STATES };

/* `complain` is told of each broken rule. The core's clock runs at `hertz`. */
void rules_attach(avr_t *avr, double hertz, void (*complain)(const char *rule));

/* Checks the sleep that has just begun, and says how deep it is. */
enum core_state rules_on_sleep(avr_t *avr);

/* Adds the time that the chip takes to wake from `state`, which is at least `wake_cycles`. */
void rules_on_wake(avr_t *avr, enum core_state state, unsigned wake_cycles);

#endif
