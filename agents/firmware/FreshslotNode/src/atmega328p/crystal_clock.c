/* Time from timer 2, which counts a 32.768 kHz crystal at 1,024 Hz, through power-save too. */
#include "../freshslot.h"

#ifdef __AVR_ATmega328P__

#include "power.h"

#define OVERFLOW_MS 250u
/* A compare register takes 61 us to load, and the count may move on meanwhile. */
#define SHORTEST_SLEEP_MS 2
#define BUSY (_BV(TCN2UB) | _BV(OCR2AUB) | _BV(OCR2BUB) | _BV(TCR2AUB) | _BV(TCR2BUB))
#define SETTLING_MS 1000

static volatile uint32_t overflowed_at;

ISR(TIMER2_OVF_vect)
{
    overflowed_at += OVERFLOW_MS;
}

EMPTY_INTERRUPT(TIMER2_COMPA_vect)

static void await_registers(void)
{
    while (ASSR & BUSY) {
    }
}

/* Until the crystal's next edge after a wake-up, TCNT2 reads its old count and a new sleep may
 * never end. A write that has been taken proves that the edge has come. */
static void sleep_and_resynchronise(void)
{
    await_registers();
    sleep_deeply(SLEEP_MODE_PWR_SAVE);
    TCCR2A = 0;
    await_registers();
}

static uint32_t time_at(uint8_t count)
{
    uint32_t base = overflowed_at;
    if (bit_is_set(TIFR2, TOV2) && count < 128)
        base += OVERFLOW_MS;
    return base + (count * OVERFLOW_MS >> 8);
}

static uint32_t now(void)
{
    cli();
    uint32_t time = time_at(TCNT2);
    sei();
    return time;
}

static void sleep_until(uint32_t time)
{
    int32_t left;
    do {
        cli();
        const uint8_t count = TCNT2;
        left = (int32_t)(time - time_at(count));
        if (left >= SHORTEST_SLEEP_MS) {
            if (left < (int32_t)OVERFLOW_MS) {
                OCR2A = (uint8_t)(count + left - 1); /* It interrupts as that count ends. */
                TIMSK2 = _BV(TOIE2) | _BV(OCIE2A);
            }
            sleep_and_resynchronise();
            TIMSK2 = _BV(TOIE2);
        }
        sei();
    } while (left > 0);
}

static void start(void)
{
    ACSR = _BV(ACD);
    TIMSK2 = 0;
    ASSR = _BV(AS2);
    TCNT2 = 0;
    TCCR2A = 0;
    TCCR2B = _BV(CS21) | _BV(CS20);
    await_registers();
    TIFR2 = _BV(TOV2) | _BV(OCF2A) | _BV(OCF2B);
    TIMSK2 = _BV(TOIE2);
    /* The data sheet asks for a second awake, while the crystal settles. */
    while (now() < SETTLING_MS) {
    }
}

const struct freshslot_clock freshslot_crystal_clock = {start, now, sleep_until};

#endif
