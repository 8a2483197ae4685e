#include "freshslot.h"

#include "freshslot_packets.h"

#define MAX_SAMPLE (FRESHSLOT_MAX_PACKET - FRESHSLOT_EMPTY_ANSWER_BYTES)
/* A sensor that takes no longer is read as each answer is due. A slower one is read beforehand. */
#define QUICK_SENSOR_MS 2
/* For shorter pauses, an nRF24L01+ spends more on starting than it saves. */
#define SHORTEST_POWER_DOWN_MS 24
/* The processor sleeps between looks at the radio. The margin covers a time that is this late. */
#define LOOK_EVERY_MS 2

static const struct freshslot_board *board;
static struct freshslot_node node;
static enum freshslot_radio_state radio_state;

static struct {
    uint8_t sample[MAX_SAMPLE], room;
    int length;
    uint32_t taken_at, longest_ms;
    bool sent;
} reading;

static int32_t ms_until(uint32_t time)
{
    return (int32_t)(time - board->clock->now());
}

static void take_reading(void)
{
    reading.taken_at = board->clock->now();
    reading.length = board->read_sensor(reading.sample, reading.room);
    reading.sent = false;
    uint32_t took_ms = board->clock->now() - reading.taken_at;
    if (took_ms > reading.longest_ms)
        reading.longest_ms = took_ms;
}

static int newest_reading(uint8_t *sample, uint32_t *age_ms)
{
    if (reading.longest_ms <= QUICK_SENSOR_MS)
        take_reading();
    if (reading.length > reading.room)
        return FRESHSLOT_NO_READING;
    for (int index = 0; index < reading.length; index++)
        sample[index] = reading.sample[index];
    *age_ms = board->clock->now() - reading.taken_at;
    reading.sent = true;
    return reading.length;
}

/* Where there is no time for it, the node rather misses a poll than sends a reading twice. */
static void read_slow_sensor_before(uint32_t time)
{
    uint32_t start = time - reading.longest_ms;
    if (reading.longest_ms > QUICK_SENSOR_MS && (reading.sent || ms_until(start) >= 0)) {
        board->clock->sleep_until(start);
        take_reading();
    }
}

static void enter(enum freshslot_radio_state state)
{
    if (state != radio_state)
        board->radio->enter(radio_state = state);
}

static void listen_until_deadline(uint8_t *packet)
{
    while (node.listening) {
        enter(FRESHSLOT_LISTENING);
        const uint32_t now = board->clock->now();
        const int32_t left = (int32_t)(node.deadline - now);
        const uint8_t length = board->radio->receive(packet);
        if (length > 0) {
            /* Checking a tag takes milliseconds, and nothing follows a last poll so soon. */
            if (packet[0] == KIND_POLL)
                enter(FRESHSLOT_STANDBY);
            freshslot_node_receive(&node, now, packet, length);
        }
        if (left <= 0)
            return;
        if (length == 0)
            board->clock->sleep_until(left < LOOK_EVERY_MS ? node.deadline : now + LOOK_EVERY_MS);
    }
}

static void sleep_until_deadline(void)
{
    const uint32_t radio_due = node.deadline - board->radio->wake_ms;
    const bool is_long = ms_until(radio_due) >= SHORTEST_POWER_DOWN_MS;
    enter(is_long ? FRESHSLOT_OFF : FRESHSLOT_STANDBY);
    if (node.phase == FRESHSLOT_POLL)
        read_slow_sensor_before(radio_due);
    board->clock->sleep_until(radio_due);
    if (node.phase == FRESHSLOT_JOIN) {
        board->radio->start(board->radio_settings);
        radio_state = FRESHSLOT_STANDBY;
    }
    if (radio_state == FRESHSLOT_OFF) {
        enter(FRESHSLOT_STANDBY);
        board->clock->sleep_until(board->clock->now() + board->radio->wake_ms);
    }
    board->clock->sleep_until(node.deadline);
}

void freshslot_run(const struct freshslot_settings *settings, const struct freshslot_board *on)
{
    board = on;
    board->clock->start();
    reading.room = settings->sample_bytes < MAX_SAMPLE ? settings->sample_bytes : MAX_SAMPLE;
    take_reading();
    radio_state = FRESHSLOT_STANDBY;
    freshslot_node_start(&node, settings, board->count_boot(), newest_reading, board->clock->now());
    for (;;) {
        uint8_t packet[FRESHSLOT_MAX_PACKET], channel;
        if (node.listening)
            listen_until_deadline(packet);
        if (!node.listening)
            sleep_until_deadline();
        const uint32_t opened = node.deadline;
        uint8_t length = freshslot_node_tick(&node, board->clock->now(), packet, &channel);
        if (length > 0) {
            board->radio->send(channel, packet, length);
            board->radio->enter(radio_state = FRESHSLOT_STANDBY);
        } else if (node.listening) {
            board->clock->sleep_until(opened + board->radio_settings->poll_delay_ms);
        }
    }
}
