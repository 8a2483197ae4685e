/* Time from timer 1 while awake, and from the watchdog in power-down, where timer 1 stands still.
 *
 * The watchdog's oscillator can be 15% off, and moves with temperature. So its period is measured
 * in timer 1's counts, and both kinds of time have the accuracy of the processor's resonator.
 */
#include "../freshslot.h"

#ifdef __AVR_ATmega328P__

#include <avr/wdt.h>

#include "power.h"

/* Cycles from a wake-up to the first instruction. It is this with the fuses of Arduino's boards. */
#ifndef FRESHSLOT_WAKE_CYCLES
#define FRESHSLOT_WAKE_CYCLES 16384
#endif

#define PRESCALER 8
#define COUNTS_PER_MS (F_CPU / PRESCALER / 1000)
#define WAKE_COUNTS (FRESHSLOT_WAKE_CYCLES / PRESCALER)
#define COUNTING (_BV(WGM12) | _BV(CS11))
/* Each setting of the watchdog doubles the last: WDTO_15MS is 0, and WDTO_8S is 9. */
#define MEASURED_SETTING WDTO_30MS
#define MEASURING_MS 50
#define REMEASURE_AFTER_MS 30000

static volatile uint32_t milliseconds;
static volatile bool watchdog_fired;
static uint32_t measured_counts, measured_at;
static uint16_t spare_counts;

ISR(TIMER1_COMPA_vect)
{
    milliseconds++;
}

ISR(WDT_vect)
{
    watchdog_fired = true;
}

static uint32_t now(void)
{
    cli();
    uint32_t time = milliseconds;
    sei();
    return time;
}

/* The functions from here to sleep_until run with interrupts off. */

static void idle(void)
{
    SMCR = SLEEP_MODE_IDLE | _BV(SE);
    SLEEP_NOW();
    SMCR = 0;
}

static void set_watchdog(uint8_t control)
{
    const uint8_t unlock = _BV(WDCE) | _BV(WDE);
    wdt_reset();
    /* The second write must follow the first within four cycles, whatever the optimiser does. */
    __asm__ volatile("sts %0, %1\n\tsts %0, %2"
                     :
                     : "n"(_SFR_MEM_ADDR(WDTCSR)), "r"(unlock), "r"(control)
                     : "memory");
}

static void start_watchdog(uint8_t setting)
{
    watchdog_fired = false;
    set_watchdog((uint8_t)(_BV(WDIF) | _BV(WDIE) | (setting & 8 ? _BV(WDP3) : 0) | (setting & 7)));
}

static uint32_t counts(void)
{
    uint16_t count = TCNT1;
    bool wrapped = bit_is_set(TIFR1, OCF1A) && count < COUNTS_PER_MS / 2;
    return (milliseconds + wrapped) * COUNTS_PER_MS + count;
}

static void measure_watchdog(void)
{
    uint32_t before = counts();
    start_watchdog(MEASURED_SETTING);
    while (!watchdog_fired)
        idle();
    measured_counts = counts() - before;
    measured_at = milliseconds;
    set_watchdog(0);
}

static uint32_t counts_asleep(uint8_t setting)
{
    return (measured_counts << setting >> MEASURED_SETTING) + WAKE_COUNTS;
}

static void power_down(uint8_t setting)
{
    TCCR1B = 0;
    start_watchdog(setting);
    while (!watchdog_fired)
        sleep_deeply(SLEEP_MODE_PWR_DOWN);
    set_watchdog(0);
    TCCR1B = COUNTING;
    uint32_t slept = counts_asleep(setting) + spare_counts;
    milliseconds += slept / COUNTS_PER_MS;
    spare_counts = (uint16_t)(slept % COUNTS_PER_MS);
}

/* Takes the longest power-down that fits, or else idles until the next millisecond. */
static void sleep_once(uint32_t left_ms)
{
    if (left_ms > MEASURING_MS && milliseconds - measured_at > REMEASURE_AFTER_MS) {
        measure_watchdog();
        return;
    }
    uint32_t left = (left_ms < UINT16_MAX ? left_ms - 1 : UINT16_MAX) * COUNTS_PER_MS;
    uint8_t fitting = 0;
    while (fitting <= WDTO_8S && counts_asleep(fitting) < left)
        fitting++;
    if (fitting > 0)
        power_down(fitting - 1);
    else
        idle();
}

static void sleep_until(uint32_t time)
{
    cli();
    while ((int32_t)(time - milliseconds) > 0)
        sleep_once(time - milliseconds);
    sei();
}

static void start(void)
{
    cli();
    MCUSR = 0;
    ACSR = _BV(ACD);
    TCCR1A = 0;
    OCR1A = COUNTS_PER_MS - 1;
    TCNT1 = 0;
    TCCR1B = COUNTING;
    TIMSK1 = _BV(OCIE1A);
    measure_watchdog();
    sei();
}

const struct freshslot_clock freshslot_watchdog_clock = {start, now, sleep_until};

#endif
