#include "nrf24.h"

#include "nrf24_bus.h"

enum command {
    WRITE_REGISTER = 0x20,
    ACTIVATE = 0x50,
    READ_WIDTH = 0x60,
    READ_PAYLOAD = 0x61,
    LOAD_PAYLOAD = 0xA0,
    LOAD_PAYLOAD_NO_ACK = 0xB0,
    FLUSH_TX = 0xE1,
    FLUSH_RX = 0xE2,
    NOP = 0xFF
};

enum chip_register {
    CONFIG = 0x00,
    EN_AA = 0x01,
    EN_RXADDR = 0x02,
    SETUP_AW = 0x03,
    SETUP_RETR = 0x04,
    RF_CH = 0x05,
    RF_SETUP = 0x06,
    STATUS = 0x07,
    OBSERVE_TX = 0x08,
    RX_ADDR_P0 = 0x0A,
    TX_ADDR = 0x10,
    FIFO_STATUS = 0x17,
    DYNPD = 0x1C,
    FEATURE = 0x1D
};

enum { POWERED_DOWN = 0x0C, SENDING = 0x0E, LISTENING = 0x0F }; /* CONFIG */
enum { RX_DR = 0x40, TX_DS = 0x20, MAX_RT = 0x10, ALWAYS_ZERO = 0x80 }; /* STATUS */

#define PIPE_0 0x01
#define FIVE_BYTE_ADDRESSES 0x03
#define WAIT_500_US_NO_RETRY 0x10
#define RETRY_COUNT 0x0F
#define RX_EMPTY 0x01
#define DYNAMIC_LENGTH_AND_ACK 0x05
#define ACTIVATION_KEY 0x73
#define SEND_POLLS 200
#define POLL_US 50

static uint8_t mode = POWERED_DOWN;
static uint8_t role;
static bool configured;

/* Returns STATUS, which the chip clocks out during every command byte. */
static uint8_t write_bytes(uint8_t command, const uint8_t *bytes, uint8_t length)
{
    board_set_csn(false);
    uint8_t status = board_spi(command);
    while (length--)
        board_spi(*bytes++);
    board_set_csn(true);
    return status;
}

static void read_bytes(uint8_t command, uint8_t *bytes, uint8_t length)
{
    board_set_csn(false);
    board_spi(command);
    while (length--)
        *bytes++ = board_spi(NOP);
    board_set_csn(true);
}

static uint8_t run(uint8_t command)
{
    return write_bytes(command, 0, 0);
}

static uint8_t read_byte(uint8_t command)
{
    uint8_t value;
    read_bytes(command, &value, 1);
    return value;
}

static void write_register(uint8_t address, uint8_t value)
{
    write_bytes((uint8_t)(WRITE_REGISTER | address), &value, 1);
}

static void set_mode(uint8_t new_mode)
{
    board_set_ce(false);
    mode = new_mode;
    write_register(CONFIG, mode);
}

static void enable_features(void)
{
    write_register(FEATURE, DYNAMIC_LENGTH_AND_ACK);
    if (read_byte(FEATURE) != DYNAMIC_LENGTH_AND_ACK) {
        /* The nRF24L01 without the plus hides this register until it is unlocked. */
        const uint8_t key = ACTIVATION_KEY;
        write_bytes(ACTIVATE, &key, 1);
        write_register(FEATURE, DYNAMIC_LENGTH_AND_ACK);
    }
    write_register(DYNPD, PIPE_0);
}

void nrf24_await_power(void)
{
    board_delay_us(50000);
    board_delay_us(50000);
}

void nrf24_sleep(void)
{
    set_mode(POWERED_DOWN);
}

void nrf24_stand_by(void)
{
    set_mode(role == NRF24_SENDER ? SENDING : LISTENING);
}

void nrf24_wake(uint8_t channel)
{
    bool slept = mode == POWERED_DOWN;
    nrf24_stand_by();
    write_register(RF_CH, channel);
    if (slept)
        board_delay_us(1000 * NRF24_STARTUP_MS);
    board_set_ce(mode == LISTENING);
}

void nrf24_reset(void)
{
    nrf24_sleep();
    role = NRF24_SENDER;
    configured = false;
}

/* The chip outlives a reset of the microcontroller, so no register is taken on trust. */
bool nrf24_configure(uint8_t new_role, uint8_t channel, uint8_t power, const uint8_t *address)
{
    nrf24_reset();
    write_register(EN_AA, PIPE_0);
    write_register(EN_RXADDR, PIPE_0);
    write_register(SETUP_AW, FIVE_BYTE_ADDRESSES);
    write_register(SETUP_RETR, WAIT_500_US_NO_RETRY);
    write_register(RF_SETUP, (uint8_t)(power << 1));
    write_bytes(WRITE_REGISTER | RX_ADDR_P0, address, NRF24_ADDRESS_LENGTH);
    write_bytes(WRITE_REGISTER | TX_ADDR, address, NRF24_ADDRESS_LENGTH);
    enable_features();
    run(FLUSH_TX);
    run(FLUSH_RX);
    write_register(STATUS, RX_DR | TX_DS | MAX_RT);
    if (read_byte(SETUP_RETR) != WAIT_500_US_NO_RETRY)
        return false;
    role = new_role;
    configured = true;
    nrf24_wake(channel);
    return true;
}

bool nrf24_is_configured(void)
{
    return configured && read_byte(CONFIG) == mode;
}

bool nrf24_may_send(void)
{
    return role != NRF24_RECEIVER && !(configured && mode == POWERED_DOWN);
}

static enum nrf24_outcome await_outcome(void)
{
    for (uint8_t polls = 0; polls < SEND_POLLS; polls++) {
        uint8_t status = run(NOP);
        if (status & ALWAYS_ZERO) /* A loose wire reads as 0xFF, which has TX_DS set. */
            break;
        if (status & TX_DS)
            return NRF24_DONE;
        if (status & MAX_RT)
            return NRF24_UNANSWERED;
        board_delay_us(POLL_US);
    }
    return NRF24_STUCK;
}

enum nrf24_outcome nrf24_send(uint8_t channel, const uint8_t *payload, uint8_t length,
                              uint8_t *emissions)
{
    if (role == NRF24_AIR)
        set_mode(SENDING);
    write_register(RF_CH, channel);
    write_bytes(role == NRF24_AIR ? LOAD_PAYLOAD_NO_ACK : LOAD_PAYLOAD, payload, length);
    board_set_ce(true); /* CE also switches the amplifier of a PA+LNA module, so it stays high. */
    enum nrf24_outcome outcome = await_outcome();
    board_set_ce(false); /* Before MAX_RT is cleared, or the packet would go again. */
    *emissions = (uint8_t)((read_byte(OBSERVE_TX) & RETRY_COUNT) + 1);
    run(FLUSH_TX); /* An unanswered payload stays queued, and would go out next. */
    write_register(STATUS, TX_DS | MAX_RT);
    if (role == NRF24_AIR)
        nrf24_wake(channel);
    return outcome;
}

uint8_t nrf24_receive(uint8_t payload[NRF24_MAX_PAYLOAD])
{
    if (mode != LISTENING || read_byte(FIFO_STATUS) & RX_EMPTY)
        return 0;
    uint8_t length = read_byte(READ_WIDTH);
    if (length == 0 || length > NRF24_MAX_PAYLOAD) {
        run(FLUSH_RX);
        length = 0;
    } else {
        read_bytes(READ_PAYLOAD, payload, length);
    }
    write_register(STATUS, RX_DR);
    return length;
}

void nrf24_discard_received(void)
{
    run(FLUSH_RX);
}
