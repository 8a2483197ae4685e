/* Deep sleep on an ATmega328P. */
#ifndef FRESHSLOT_POWER_H
#define FRESHSLOT_POWER_H

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

/* Call it with interrupts off, so that none comes between the decision to sleep and the sleep.
 * It returns with them off again. simavr needs the nop to serve one that is already pending. */
#define SLEEP_NOW() __asm__ volatile("sei\n\tsleep\n\tnop\n\tcli" ::: "memory")

/* The same in a deep `mode`. Left on, the ADC would draw 350 uA and the brown-out detector 20. */
static inline void sleep_deeply(uint8_t mode)
{
    const uint8_t adc = ADCSRA;
    ADCSRA = 0;
    SMCR = mode | _BV(SE);
    sleep_bod_disable();
    SLEEP_NOW();
    SMCR = 0;
    ADCSRA = adc;
}

#endif
