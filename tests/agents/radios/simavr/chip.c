#include "chip.h"

#include <string.h>

enum { CONFIG, EN_AA, EN_RXADDR, SETUP_AW, SETUP_RETR, RF_CH, RF_SETUP, STATUS, OBSERVE_TX };
enum { RX_ADDR_P0 = 0x0A, TX_ADDR = 0x10, FIFO_STATUS = 0x17, DYNPD = 0x1C, FEATURE };
enum { RX_DR = 0x40, TX_DS = 0x20, MAX_RT = 0x10 };
enum { DEPTH = 3, ADDRESS = 5, SHORTEST_PULSE_US = 10 };
enum { STARTUP_US = 1500, SETTLING_US = 130, ACK_US = 200 };

struct fifo {
    uint8_t count;
    struct payload {
        uint8_t length, bytes[MAX_PAYLOAD];
        bool wants_ack;
    } items[DEPTH];
};

static struct {
    uint8_t registers[32][ADDRESS];
    struct fifo tx, rx;
    bool unlocked, sending;
    uint64_t ready_at;
} chip;

static bool amplified;

static struct {
    bool selected, ce;
    uint64_t ce_rose_at, ce_fell_at;
    uint8_t command, position;
    struct payload written;
} bus;

#define REGISTER(name) chip.registers[name][0]

void chip_power_on(bool plus)
{
    static const uint8_t initial[] = {0x08, 0x3F, 0x03, 0x03, 0x03, 0x02, 0x0E};
    memset(&chip, 0, sizeof chip);
    for (unsigned name = 0; name < sizeof initial; name++)
        REGISTER(name) = initial[name];
    memset(chip.registers[RX_ADDR_P0], 0xE7, ADDRESS);
    memset(chip.registers[TX_ADDR], 0xE7, ADDRESS);
    chip.unlocked = plus;
}

void chip_fit_amplifier(void)
{
    amplified = true;
}

static uint32_t air_us(uint8_t length)
{
    return 8 * (1 + ADDRESS + length + 2) + 9;
}

static void pop(struct fifo *fifo)
{
    if (fifo->count)
        memmove(fifo->items, fifo->items + 1, --fifo->count * sizeof fifo->items[0]);
}

static bool in_mode(bool receiving)
{
    return (REGISTER(CONFIG) & 0x03) == (0x02 | receiving);
}

static bool takes_any_length(void)
{
    return REGISTER(FEATURE) & 0x04 && REGISTER(DYNPD) & REGISTER(EN_AA) & REGISTER(EN_RXADDR) & 1;
}

static void write_register(uint8_t name, const struct payload *value, uint64_t now)
{
    if (name == CONFIG && value->bytes[0] & ~REGISTER(CONFIG) & 0x02)
        chip.ready_at = now + STARTUP_US;
    bool listening = in_mode(true) && bus.ce;
    if (name == STATUS)
        REGISTER(STATUS) &= ~value->bytes[0];
    else if (!listening && (name < DYNPD || chip.unlocked) && value->length <= ADDRESS)
        memcpy(chip.registers[name], value->bytes, value->length);
}

static void end_command(uint64_t now)
{
    bool loads = bus.command == 0xA0 || (bus.command == 0xB0 && REGISTER(FEATURE) & 0x01);
    bus.written.wants_ack = bus.command == 0xA0;
    if (bus.command >> 5 == 1)
        write_register(bus.command & 0x1F, &bus.written, now);
    else if (loads && chip.tx.count < DEPTH)
        chip.tx.items[chip.tx.count++] = bus.written;
    else if (bus.command == 0x61)
        pop(&chip.rx);
    else if (bus.command == 0xE1)
        chip.tx.count = 0;
    else if (bus.command == 0xE2)
        chip.rx.count = 0;
    else if (bus.command == 0x50 && bus.written.bytes[0] == 0x73)
        chip.unlocked = !chip.unlocked;
}

void chip_set_csn(bool high, uint64_t now)
{
    if (high && bus.selected && bus.position)
        end_command(now);
    bus.selected = !high;
    bus.position = bus.written.length = 0;
}

uint8_t chip_exchange(uint8_t byte)
{
    if (!bus.selected)
        return 0xFF;
    if (bus.position++ == 0) {
        bus.command = byte;
        return REGISTER(STATUS) | (chip.rx.count ? 0 : 0x0E) | (chip.tx.count == DEPTH);
    }
    uint8_t index = bus.position - 2;
    if (index >= MAX_PAYLOAD)
        return 0;
    bus.written.bytes[bus.written.length++] = byte;
    if (bus.command == FIFO_STATUS)
        return (chip.tx.count ? 0 : 0x10) | (chip.rx.count ? 0 : 0x01);
    if (bus.command < 0x20)
        return chip.registers[bus.command][index % ADDRESS];
    if (bus.command == 0x60)
        return chip.rx.items[0].length;
    return bus.command == 0x61 ? chip.rx.items[0].bytes[index] : 0;
}

uint32_t chip_set_ce(bool high, uint64_t now)
{
    if (high == bus.ce)
        return 0;
    bus.ce = high;
    *(high ? &bus.ce_rose_at : &bus.ce_fell_at) = now;
    if (!high || chip_state(now) != STANDBY_WITH_CE || !chip.tx.count || REGISTER(STATUS) & MAX_RT)
        return 0;
    chip.sending = true;
    return SETTLING_US + air_us(chip.tx.items[0].length) + chip.tx.items[0].wants_ack * ACK_US;
}

void chip_finish_send(bool (*emit)(const uint8_t *packet, uint8_t length))
{
    chip.sending = false;
    if (!in_mode(false) || (!bus.ce && bus.ce_fell_at - bus.ce_rose_at < SHORTEST_PULSE_US))
        return;
    uint8_t packet[AIR_HEADER + MAX_PAYLOAD] = {REGISTER(RF_CH)};
    memcpy(packet + 1, chip.registers[TX_ADDR], ADDRESS);
    memcpy(packet + AIR_HEADER, chip.tx.items[0].bytes, MAX_PAYLOAD);
    bool hears_acks = !memcmp(packet + 1, chip.registers[RX_ADDR_P0], ADDRESS);
    hears_acks &= takes_any_length() && (bus.ce || !amplified);
    for (uint8_t retries = 0; retries <= (REGISTER(SETUP_RETR) & 0x0F); retries++) {
        REGISTER(OBSERVE_TX) = retries;
        bool taken = emit(packet, AIR_HEADER + chip.tx.items[0].length);
        if (!chip.tx.items[0].wants_ack || (taken && hears_acks)) {
            pop(&chip.tx);
            REGISTER(STATUS) |= TX_DS;
            return;
        }
    }
    REGISTER(STATUS) |= MAX_RT;
}

bool chip_hear(const uint8_t *packet, uint8_t length, uint64_t now)
{
    uint64_t since = bus.ce_rose_at > chip.ready_at ? bus.ce_rose_at : chip.ready_at;
    if (chip_state(now) != LISTENING || now - since < SETTLING_US + air_us(length - AIR_HEADER))
        return false;
    if (!takes_any_length() || chip.rx.count == DEPTH)
        return false;
    if (packet[0] != REGISTER(RF_CH) || memcmp(packet + 1, chip.registers[RX_ADDR_P0], ADDRESS))
        return false;
    struct payload *payload = &chip.rx.items[chip.rx.count++];
    payload->length = length - AIR_HEADER;
    memcpy(payload->bytes, packet + AIR_HEADER, payload->length);
    REGISTER(STATUS) |= RX_DR;
    return true;
}

enum chip_state chip_state(uint64_t now)
{
    if (!(REGISTER(CONFIG) & 0x02))
        return POWERED_DOWN;
    if (now < chip.ready_at)
        return STARTING;
    if (chip.sending)
        return SENDING;
    if (!bus.ce)
        return STANDBY;
    return in_mode(true) ? LISTENING : STANDBY_WITH_CE;
}

bool chip_is_at_work(void)
{
    return bus.command != FIFO_STATUS;
}
