/* The bridge between a host's serial port and an nRF24L01+. See docs/bridge.md. */
#include "board.h"
#include "frame.h"
#include "nrf24.h"

#define VERSION 1
#define CHIP_QUEUE 3

enum kind { CONFIGURE = 1, SEND, SYNC, RESTART, SLEEP, LISTEN, REPLY = 0x80, READY, PACKET };
enum status { OK, NO_ACK, NOT_CONFIGURED, NO_CHIP, CHIP_TIMEOUT, BAD_REQUEST };

static void start(void)
{
    const uint8_t version = VERSION;
    nrf24_reset();
    frame_write(READY, 0, &version, 1);
}

static void forward_packet(void)
{
    uint8_t payload[NRF24_MAX_PAYLOAD];
    uint8_t length = nrf24_receive(payload);
    if (length > 0)
        frame_write(PACKET, 0, payload, length);
}

static enum status on_configure(const uint8_t *body, uint8_t length)
{
    if (length != 3 + NRF24_ADDRESS_LENGTH)
        return BAD_REQUEST;
    if (body[0] > NRF24_AIR || body[1] > NRF24_MAX_CHANNEL || body[2] > NRF24_MAX_POWER)
        return BAD_REQUEST;
    return nrf24_configure(body[0], body[1], body[2], body + 3) ? OK : NO_CHIP;
}

static enum status on_send(const uint8_t *body, uint8_t length, uint8_t *emissions)
{
    if (length < 2 || body[0] > NRF24_MAX_CHANNEL || !nrf24_may_send())
        return BAD_REQUEST;
    if (!nrf24_is_configured())
        return NOT_CONFIGURED;
    switch (nrf24_send(body[0], body + 1, (uint8_t)(length - 1), emissions)) {
    case NRF24_DONE:
        return OK;
    case NRF24_UNANSWERED:
        return NO_ACK;
    default:
        return CHIP_TIMEOUT;
    }
}

static enum status on_sync(void)
{
    for (uint8_t count = 0; count < CHIP_QUEUE; count++)
        forward_packet();
    return nrf24_is_configured() ? OK : NOT_CONFIGURED;
}

static enum status on_sleep(void)
{
    if (on_sync() != OK)
        return NOT_CONFIGURED;
    nrf24_sleep();
    return OK;
}

static enum status on_listen(const uint8_t *body, uint8_t length)
{
    if (length != 1 || body[0] > NRF24_MAX_CHANNEL)
        return BAD_REQUEST;
    if (!nrf24_is_configured())
        return NOT_CONFIGURED;
    nrf24_wake(body[0]);
    return OK;
}

static void answer(const struct frame *request)
{
    enum status status = BAD_REQUEST;
    uint8_t value = 0;
    switch (request->kind) {
    case CONFIGURE:
        status = on_configure(request->body, request->length);
        value = VERSION;
        break;
    case SEND:
        status = on_send(request->body, request->length, &value);
        break;
    case SYNC:
        status = on_sync();
        break;
    case SLEEP:
        status = on_sleep();
        break;
    case LISTEN:
        status = on_listen(request->body, request->length);
        break;
    case RESTART:
        start();
        return;
    }
    const uint8_t reply[] = {(uint8_t)status, value};
    frame_write(REPLY, request->sequence, reply, sizeof reply);
}

int main(void)
{
    board_init();
    nrf24_await_power();
    start();
    for (;;) {
        uint8_t byte;
        struct frame request;
        if (!board_read(&byte))
            forward_packet();
        else if (frame_feed(byte, &request))
            answer(&request);
    }
}
