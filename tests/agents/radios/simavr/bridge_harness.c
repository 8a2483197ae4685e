/* Runs the bridge firmware on a simulated ATmega328P that is wired to the model in chip.c.
 *
 * It links simavr, which is under the GPL, so tests build it and nothing ships it.
 *
 * After each message in, the board runs until it falls quiet, and DONE goes out.
 * So no test depends on the machine's speed.
 */
#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#include "chip.h"
#include "messages.h"

enum tag {
    SERIAL = 'S',       /* in and out: bytes on the UART */
    HEAR = 'H',         /* in: a packet from the air */
    EMIT = 'E',         /* out: a packet to the air, answered by one byte: was it taken? */
    POWER_DIP = 'P',    /* in: the chip restarts, as the plus part or as the older one */
    MISO_STUCK = 'M',   /* in: MISO reads as the body from now on; no body mends it */
    CE_CUT = 'C',       /* in: whether the CE wire is cut */
    AMPLIFIER = 'A',    /* in: the chip is on a PA+LNA module from now on */
    DONE = 'D'          /* out: one byte, whether the chip took the packet of a HEAR */
};

enum { CYCLES_PER_US = 16, BOOT_US = 110000, QUIET_US = 6000, BYTE_US = 87 };

static avr_t *avr;
static avr_irq_t *uart, *spi;
static avr_cycle_count_t last_activity;
static bool uart_is_full, ce_is_cut;
static int stuck_miso = -1;

static uint64_t now_us(void)
{
    return avr->cycle / CYCLES_PER_US;
}

static bool emit(const uint8_t *packet, uint8_t length)
{
    put(EMIT, packet, length);
    return get_byte();
}

static avr_cycle_count_t on_send_over(avr_t *core, avr_cycle_count_t when, void *unused)
{
    chip_finish_send(emit);
    return 0;
}

static void on_ce(avr_irq_t *irq, uint32_t high, void *unused)
{
    uint32_t duration = chip_set_ce(high && !ce_is_cut, now_us());
    if (duration)
        avr_cycle_timer_register_usec(avr, duration, on_send_over, NULL);
}

static void on_csn(avr_irq_t *irq, uint32_t high, void *unused)
{
    chip_set_csn(high, now_us());
}

static void on_spi(avr_irq_t *irq, uint32_t byte, void *unused)
{
    uint8_t answer = chip_exchange(byte);
    if (chip_is_at_work() && stuck_miso < 0)
        last_activity = avr->cycle;
    avr_raise_irq(spi + SPI_IRQ_INPUT, stuck_miso < 0 ? answer : stuck_miso);
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused)
{
    uint8_t byte = value;
    last_activity = avr->cycle;
    put(SERIAL, &byte, 1);
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *stop)
{
    uart_is_full = stop != NULL;
}

static void run_for(uint32_t microseconds)
{
    avr_cycle_count_t end = avr->cycle + (avr_cycle_count_t)microseconds * CYCLES_PER_US;
    while (avr->cycle < end)
        if (avr_run(avr) != cpu_Running)
            exit(1);
}

static void run_until_quiet(uint32_t microseconds)
{
    last_activity = avr->cycle;
    while (avr->cycle - last_activity < (avr_cycle_count_t)microseconds * CYCLES_PER_US)
        run_for(BYTE_US);
}

static void feed_uart(const uint8_t *bytes, uint8_t length)
{
    while (length) {
        if (!uart_is_full) {
            avr_raise_irq(uart + UART_IRQ_INPUT, *bytes++);
            length--;
        }
        run_for(BYTE_US);
    }
}

static void wire_up(const char *path)
{
    static elf_firmware_t firmware;
    uint32_t no_console = 0;
    avr = avr_make_mcu_by_name("atmega328p");
    if (!avr || elf_read_firmware(path, &firmware))
        exit(1);
    avr_init(avr);
    firmware.frequency = CYCLES_PER_US * 1000000;
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
    uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    spi = avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), 0);
    avr_irq_t *pins = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_uart, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_flow, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_flow, uart);
    avr_irq_register_notify(spi + SPI_IRQ_OUTPUT, on_spi, NULL);
    avr_irq_register_notify(pins + 1, on_ce, NULL);
    avr_irq_register_notify(pins + 2, on_csn, NULL);
}

static bool obey_next_message(void)
{
    uint8_t body[256], length, tag = get(body, &length);
    if (tag == SERIAL)
        feed_uart(body, length);
    else if (tag == POWER_DIP)
        chip_power_on(body[0]);
    else if (tag == MISO_STUCK)
        stuck_miso = length ? body[0] : -1;
    else if (tag == CE_CUT)
        ce_is_cut = body[0];
    else if (tag == AMPLIFIER)
        chip_fit_amplifier();
    return tag == HEAR && chip_hear(body, length, now_us());
}

int main(int count, char **arguments)
{
    open_messages();
    chip_power_on(true);
    wire_up(arguments[1]);
    run_for(BOOT_US);
    for (uint8_t taken = 0;; taken = obey_next_message()) {
        run_until_quiet(stuck_miso < 0 ? QUIET_US : 4 * QUIET_US);
        put(DONE, &taken, 1);
    }
}
