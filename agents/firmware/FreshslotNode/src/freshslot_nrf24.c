/* An nRF24L01+ as a node's radio. */
#include "freshslot.h"
#include "nrf24.h"
#include "nrf24_bus.h"

static const struct freshslot_radio_settings *settings;

static void start(const struct freshslot_radio_settings *new_settings)
{
    if (!settings) {
        board_init_bus();
        nrf24_await_power();
    }
    settings = new_settings;
    /* With no chip, the join goes unanswered, and the next one tries again. */
    nrf24_configure(NRF24_AIR, settings->frequencies[0], settings->power, settings->address);
}

static void enter(enum freshslot_radio_state state)
{
    if (state == FRESHSLOT_OFF) {
        nrf24_sleep();
    } else if (state == FRESHSLOT_STANDBY) {
        nrf24_stand_by();
    } else {
        nrf24_discard_received(); /* Left from the last window, they would bear a false time. */
        nrf24_wake(settings->frequencies[0]);
    }
}

static void send(uint8_t channel, const uint8_t *packet, uint8_t length)
{
    uint8_t emissions;
    uint8_t frequency = settings->frequencies[channel % settings->frequency_count];
    nrf24_send(frequency, packet, length, &emissions);
}

const struct freshslot_radio freshslot_nrf24 = {
    start, enter, send, nrf24_receive, NRF24_STARTUP_MS,
};
