#include "sleep_rules.h"

#include <stdbool.h>

enum { TCCR0B = 0x45, ACSR = 0x50, SMCR = 0x53, MCUCR = 0x55, WDTCSR = 0x60, TIMSK2 = 0x70 };
enum { ADCSRA = 0x7A, TCCR1B = 0x81, TCCR2A = 0xB0, TCCR2B, TCNT2, OCR2A, OCR2B, ASSR = 0xB6 };
enum { SLEEP_IDLE = 0x01, SLEEP_POWER_DOWN = 0x05, SLEEP_POWER_SAVE = 0x07 }; /* SMCR */
enum { WDIE = 0x40, AS2 = 0x20, BUSY_FLAGS = 0x1F, ADEN = 0x80, ACD = 0x80, BODS = 0x40 };
enum { CLOCK_SELECT = 0x07, BROWN_OUT_WAKE_US = 60, CRYSTAL_HERTZ = 32768 };

static void (*broken)(const char *rule);
static double cycles_per_us;
static avr_cycle_count_t crystal_cycle, busy_until, stale_until;
static struct {
    avr_io_write_t call;
    void *param;
} timer_writes[OCR2B - TCCR2A + 1];
static struct {
    avr_io_read_t call;
    void *param;
} count_read;

/* A write reaches the asynchronous timer two of the crystal's cycles later. */
static void on_timer_write(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    if (avr->data[ASSR] & AS2)
        busy_until = avr->cycle + 2 * crystal_cycle;
    const int index = address - TCCR2A;
    if (timer_writes[index].call)
        timer_writes[index].call(avr, address, value, timer_writes[index].param);
    else
        avr->data[address] = value;
}

static uint8_t on_status_read(avr_t *avr, avr_io_addr_t address, void *unused)
{
    return (avr->data[ASSR] & ~BUSY_FLAGS) | (avr->cycle < busy_until ? BUSY_FLAGS : 0);
}

static uint8_t on_count_read(avr_t *avr, avr_io_addr_t address, void *unused)
{
    if (avr->cycle < stale_until)
        broken("TCNT2 was read before the crystal's first edge after a wake-up");
    return count_read.call(avr, address, count_read.param);
}

void rules_attach(avr_t *avr, double hertz, void (*complain)(const char *rule))
{
    broken = complain;
    cycles_per_us = hertz / 1e6;
    crystal_cycle = hertz / CRYSTAL_HERTZ + 1;
    for (int address = TCCR2A; address <= OCR2B; address++) {
        timer_writes[address - TCCR2A].call = avr->io[AVR_DATA_TO_IO(address)].w.c;
        timer_writes[address - TCCR2A].param = avr->io[AVR_DATA_TO_IO(address)].w.param;
        avr->io[AVR_DATA_TO_IO(address)].w.c = on_timer_write;
    }
    count_read.call = avr->io[AVR_DATA_TO_IO(TCNT2)].r.c;
    count_read.param = avr->io[AVR_DATA_TO_IO(TCNT2)].r.param;
    avr->io[AVR_DATA_TO_IO(TCNT2)].r.c = on_count_read;
    avr->io[AVR_DATA_TO_IO(ASSR)].r.c = on_status_read;
}

static void check_deep_sleep(avr_t *avr, bool keeps_timer_2)
{
    const uint8_t *io = avr->data;
    const bool timer_2_runs = io[TCCR2B] & CLOCK_SELECT;
    const bool timer_2_wakes = keeps_timer_2 && timer_2_runs && io[ASSR] & AS2 && io[TIMSK2];
    if (!timer_2_wakes && !(io[WDTCSR] & WDIE))
        broken("nothing can wake the chip from this sleep");
    if ((io[TCCR0B] | io[TCCR1B]) & CLOCK_SELECT || (timer_2_runs && !timer_2_wakes))
        broken("a timer was left to count through a sleep that stops its clock");
    if (timer_2_wakes && (avr->cycle < busy_until || avr->cycle < stale_until))
        broken("the sleep began before timer 2 was ready for it");
    if (io[ADCSRA] & ADEN || !(io[ACSR] & ACD))
        broken("the ADC or the comparator was left on");
    if (!(io[MCUCR] & BODS))
        broken("the brown-out detector was left on");
}

enum core_state rules_on_sleep(avr_t *avr)
{
    const uint8_t mode = avr->data[SMCR];
    if (mode == SLEEP_IDLE)
        return IDLE;
    if (mode != SLEEP_POWER_SAVE && mode != SLEEP_POWER_DOWN) {
        broken("sleep was not enabled, or its mode is not modelled");
        return ACTIVE;
    }
    check_deep_sleep(avr, mode == SLEEP_POWER_SAVE);
    avr->data[MCUCR] &= ~BODS;
    /* A running watchdog draws what it draws in either mode. */
    return avr->data[WDTCSR] & WDIE ? POWER_DOWN : POWER_SAVE;
}

void rules_on_wake(avr_t *avr, enum core_state state, unsigned wake_cycles)
{
    if (state != POWER_SAVE && state != POWER_DOWN)
        return;
    const unsigned brown_out_cycles = BROWN_OUT_WAKE_US * cycles_per_us;
    avr->cycle += wake_cycles > brown_out_cycles ? wake_cycles : brown_out_cycles;
    stale_until = avr->cycle + crystal_cycle;
}
