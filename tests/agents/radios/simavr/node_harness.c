/* Runs a node's image on a simulated ATmega328P that is wired to the model in chip.c.
 *
 *   node_harness IMAGE HERTZ SLOW_CLOCK_SPEED WAKE_CYCLES
 *
 * The core runs at HERTZ, and the crystal and the watchdog at SLOW_CLOCK_SPEED times their rate.
 * Times are true microseconds, as 8 bytes. It links simavr, which is under the GPL, so tests build
 * it and nothing ships it.
 */
#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <string.h>

#include "chip.h"
#include "messages.h"
#include "sleep_rules.h"

enum tag {
    RUN = 'R',     /* in: a time. It runs further while deaf, but stops at an emission */
    HEAR = 'H',    /* in: a packet from the air, which ends now */
    RESTART = 'P', /* in: a loss of power, which only the EEPROM survives */
    TALLY = 'T',   /* in, and out: the time in each core_state and chip_state, and the stack used */
    EMIT = 'E',    /* out: a packet to the air, which has just ended */
    FAULT = 'F',   /* out: a rule of sleep_rules.c that the firmware broke */
    DONE = 'D'     /* out, after each message in: the time */
};

enum { SPCR = 0x4C, SPSR, SPDR, SPI_MASTER = 0x50, SPIF = 0x80, SPI_BYTE_CYCLES = 32 };
enum { STACK_POINTER = 0x5D, SUPPLY_MV = 3000, MOST_AHEAD_US = 1000000 };

static avr_t *avr;
static double cycles_per_us;
static unsigned wake_cycles;
static enum core_state core = ACTIVE;
static bool has_emitted;
static avr_cycle_count_t core_cycles[CORE_STATES], chip_cycles[CHIP_STATES];
static uint64_t deepest_stack;

static uint64_t now_us(void)
{
    return avr->cycle / cycles_per_us;
}

static void complain(const char *rule)
{
    put(FAULT, rule, strlen(rule));
}

static bool emit(const uint8_t *packet, uint8_t length)
{
    put(EMIT, packet, length);
    has_emitted = true;
    return false;
}

static avr_cycle_count_t on_send_over(avr_t *unused_core, avr_cycle_count_t when, void *unused)
{
    chip_finish_send(emit);
    return 0;
}

static void on_ce(avr_irq_t *irq, uint32_t high, void *unused)
{
    uint32_t duration = chip_set_ce(high, now_us());
    if (duration)
        avr_cycle_timer_register(avr, duration * cycles_per_us, on_send_over, NULL);
}

static void on_csn(avr_irq_t *irq, uint32_t high, void *unused)
{
    chip_set_csn(high, now_us());
}

/* simavr's own SPI takes 100 us a byte, which is 25 times too long. */
static void on_spi_write(avr_t *unused_core, avr_io_addr_t address, uint8_t byte, void *unused)
{
    if ((avr->data[SPCR] & SPI_MASTER) != SPI_MASTER)
        return;
    avr->data[SPDR] = chip_exchange(byte);
    avr->data[SPSR] |= SPIF;
    avr->cycle += SPI_BYTE_CYCLES;
}

static uint8_t on_spi_read(avr_t *unused_core, avr_io_addr_t address, void *unused)
{
    avr->data[SPSR] &= ~SPIF;
    return avr->data[SPDR];
}

/* simavr calls this in place of waiting, just before it skips ahead to its next timer. */
static void on_sleep(avr_t *unused_core, avr_cycle_count_t cycles)
{
    if (core == ACTIVE)
        core = rules_on_sleep(avr);
}

static void step(void)
{
    const avr_cycle_count_t start = avr->cycle;
    const enum chip_state radio = chip_state(now_us());
    const int state = avr_run(avr);
    if (state != cpu_Running && state != cpu_Sleeping)
        exit(1);
    core_cycles[core] += avr->cycle - start;
    if (core != ACTIVE && state == cpu_Running) {
        const avr_cycle_count_t woken = avr->cycle;
        rules_on_wake(avr, core, wake_cycles);
        core = ACTIVE;
        core_cycles[ACTIVE] += avr->cycle - woken;
    }
    chip_cycles[radio] += avr->cycle - start;
    /* As a frame is made, the pointer's two bytes disagree for a moment, with interrupts off. */
    const uint8_t *pointer = avr->data + STACK_POINTER;
    const uint64_t stack = avr->ramend - (pointer[1] << 8 | pointer[0]);
    if (stack > deepest_stack && avr->sreg[S_I] && !avr->interrupt_state)
        deepest_stack = stack;
}

static avr_cycle_count_t on_time_up(avr_t *unused_core, avr_cycle_count_t when, void *unused)
{
    return 0;
}

/* Nothing on the air can reach a deaf radio, so the node may get ahead of the others. */
static void run_until(uint64_t time)
{
    has_emitted = false;
    /* With no timer there, a sleeping core would skip past that time. */
    avr_cycle_timer_register(avr, (time + 1) * cycles_per_us - avr->cycle, on_time_up, NULL);
    while (!has_emitted && now_us() < time + (chip_state(now_us()) != LISTENING) * MOST_AHEAD_US)
        step();
}

static void put_tally(void)
{
    uint64_t tally[CORE_STATES + CHIP_STATES + 1], *next = tally;
    for (int state = 0; state < CORE_STATES; state++)
        *next++ = core_cycles[state] / cycles_per_us;
    for (int state = 0; state < CHIP_STATES; state++)
        *next++ = chip_cycles[state] / cycles_per_us;
    *next = deepest_stack;
    put(TALLY, tally, sizeof tally);
}

static void restart(void)
{
    const avr_cycle_count_t cycle = avr->cycle;
    avr_reset(avr);
    avr->cycle = cycle;
    core = ACTIVE;
    chip_power_on(true);
}

static void wire_up(const char *path, double hertz, double slow_clock_speed)
{
    static elf_firmware_t firmware;
    avr = avr_make_mcu_by_name("atmega328p");
    if (!avr || elf_read_firmware(path, &firmware))
        exit(1);
    avr_init(avr);
    /* simavr uses this only to turn the periods of the crystal and the watchdog into cycles. */
    firmware.frequency = hertz / slow_clock_speed;
    firmware.vcc = firmware.avcc = SUPPLY_MV;
    avr_load_firmware(avr, &firmware);
    avr->sleep = on_sleep;
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = on_spi_write;
    avr->io[AVR_DATA_TO_IO(SPDR)].r.c = on_spi_read;
    avr_irq_t *pins = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 0);
    avr_irq_register_notify(pins + 1, on_ce, NULL);
    avr_irq_register_notify(pins + 2, on_csn, NULL);
    rules_attach(avr, hertz, complain);
    cycles_per_us = hertz / 1e6;
}

int main(int count, char **arguments)
{
    open_messages();
    chip_power_on(true);
    wire_up(arguments[1], atof(arguments[2]), atof(arguments[3]));
    wake_cycles = atoi(arguments[4]);
    for (;;) {
        uint8_t body[256], length, tag = get(body, &length);
        uint64_t time;
        memcpy(&time, body, sizeof time);
        if (tag == RUN)
            run_until(time);
        else if (tag == HEAR)
            chip_hear(body, length, now_us());
        else if (tag == RESTART)
            restart();
        else if (tag == TALLY)
            put_tally();
        time = now_us();
        put(DONE, &time, sizeof time);
    }
}
