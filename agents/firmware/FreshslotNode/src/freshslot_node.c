/* Each phase waits until `deadline` with the radio off, then listens or sends.
 *
 * JOIN    a welcome -> POLL; none -> JOIN, after a longer back-off
 * POLL    a poll -> ANSWER, EXTRA or POLL; none -> POLL, or JOIN once patience runs out
 * ANSWER  each grant in turn, then -> EXTRA if the gateway acknowledges in the slot, or POLL
 * EXTRA   like POLL, for a further poll of the same slot, whose absence is no miss
 */
#include "freshslot_node.h"

#include "freshslot_packets.h"

#define MAX_WIDENING 8
/* Keeps every difference of times within 31 bits. */
#define MAX_ELAPSED_MS (UINT32_C(1) << 28)
#define NO_GRANT (-1)

typedef struct freshslot_node node_t;

static void wait_until(node_t *node, uint8_t phase, uint32_t time)
{
    node->phase = phase;
    node->listening = false;
    node->deadline = time;
}

static void listen_until(node_t *node, uint32_t time)
{
    node->listening = true;
    node->deadline = time;
}

static void search(node_t *node, uint32_t now)
{
    node->backoff_ms = node->settings->first_backoff_ms;
    wait_until(node, FRESHSLOT_JOIN, now);
}

static void clear_grants(node_t *node)
{
    for (uint8_t index = 0; index < sizeof node->grants; index++)
        node->grants[index] = 0;
}

static int first_grant(const node_t *node)
{
    for (uint8_t index = 0; index < sizeof node->grants; index++)
        for (uint8_t bits = node->grants[index], bit = 0; bits; bits >>= 1, bit++)
            if (bits & 1)
                return 8 * index + bit;
    return NO_GRANT;
}

/* The gateway's milliseconds from the last packet taken until that moment; 0 if it came before. */
static uint32_t elapsed_until(const node_t *node, uint32_t slot, uint32_t offset_ms)
{
    const uint32_t moment = (slot - node->slot) * node->slot_ms + offset_ms;
    return moment > node->offset_ms ? moment - node->offset_ms : 0;
}

static uint32_t local(const node_t *node, uint32_t elapsed_ms)
{
    return freshslot_timing_local(&node->timing, elapsed_ms);
}

static uint32_t guard(const node_t *node, uint32_t elapsed_ms)
{
    const uint32_t widening = node->misses < MAX_WIDENING ? node->misses + 1u : MAX_WIDENING;
    return freshslot_timing_guard(&node->timing, elapsed_ms) * widening;
}

static void await_poll(node_t *node, uint8_t phase, uint32_t slot, uint32_t offset_ms)
{
    const uint32_t first = elapsed_until(node, slot, offset_ms), last = first + node->answers_ms;
    node->closes = local(node, last) + guard(node, last);
    wait_until(node, phase, local(node, first) - guard(node, first));
}

static uint32_t next_answer(const node_t *node)
{
    const uint32_t offset_ms = node->answers_ms + (uint32_t)first_grant(node) * node->step_ms;
    return local(node, elapsed_until(node, node->slot, offset_ms));
}

/* To the next grant of this slot, or else to the next slot in which to listen. */
static void go_on(node_t *node)
{
    if (first_grant(node) != NO_GRANT)
        wait_until(node, FRESHSLOT_ANSWER, next_answer(node));
    else
        await_poll(node, FRESHSLOT_POLL, node->wake_slot, 0);
}

static void put_nonce(const node_t *node, uint8_t *bytes)
{
    freshslot_put32(bytes, node->boot);
    freshslot_put32(bytes + 4, node->attempts);
}

static void put_poll_context(const node_t *node, uint32_t slot, uint8_t *bytes)
{
    freshslot_put32(bytes, node->run);
    freshslot_put32(bytes + 4, slot);
}

static uint8_t join(node_t *node, uint32_t now, uint8_t *packet)
{
    node->attempts++;
    packet[0] = KIND_JOIN;
    freshslot_put32(packet + JOIN_ID, node->settings->node_id);
    put_nonce(node, packet + JOIN_NONCE);
    const uint8_t length = freshslot_add_tag(packet, JOIN_TAG, node->settings->node_key, 0, 0);
    /* The tag's last byte is as good as random, and parts nodes that started together. */
    node->random = packet[length - 1];
    listen_until(node, now + node->settings->join_window_ms);
    return length;
}

static uint8_t answer(node_t *node, uint32_t now, uint8_t *packet, uint8_t channel)
{
    /* Any later, it would run into the next channel's answer. */
    const bool in_time = now - node->deadline <= node->settings->accuracy.margin_ms;
    node->grants[channel / 8] &= (uint8_t)~(1u << channel % 8);
    if (first_grant(node) != NO_GRANT || !node->acknowledgement_ms)
        go_on(node);
    else
        await_poll(node, FRESHSLOT_EXTRA, node->slot, node->acknowledgement_ms);
    if (!in_time)
        return 0;
    uint32_t age_ms = 0;
    const int size = node->sensor(packet + ANSWER_SAMPLE, &age_ms);
    const uint8_t length = (uint8_t)(ANSWER_SAMPLE + (size < 0 ? 0 : size));
    packet[0] = KIND_ANSWER;
    packet[ANSWER_CHANNEL] = channel;
    freshslot_put16(packet + ANSWER_AGE, size < 0 ? NO_READING_CODE : freshslot_pack_age(age_ms));
    node->unacknowledged = true;
    uint8_t context[ANSWER_CONTEXT_BYTES];
    put_poll_context(node, node->slot, context);
    freshslot_put16(context + POLL_CONTEXT_BYTES, node->challenge);
    return freshslot_add_tag(packet, length, node->settings->node_key, context, sizeof context);
}

static void close_window(node_t *node, uint32_t now)
{
    if (node->phase == FRESHSLOT_JOIN) {
        const uint32_t backoff_ms = node->backoff_ms, last_ms = node->settings->last_backoff_ms;
        const uint32_t wait_ms = (uint32_t)((uint64_t)backoff_ms * (256u + node->random) / 512);
        node->backoff_ms = backoff_ms > last_ms / 2 ? last_ms : 2 * backoff_ms;
        wait_until(node, FRESHSLOT_JOIN, now + wait_ms);
    } else if (node->phase == FRESHSLOT_EXTRA) {
        go_on(node);
    } else {
        node->wake_slot++;
        if (++node->misses >= node->patience)
            search(node, now);
        else
            go_on(node);
    }
}

static bool take_welcome(node_t *node, uint32_t now, const uint8_t *packet, uint8_t length)
{
    uint8_t nonce[NONCE_BYTES];
    put_nonce(node, nonce);
    if (node->phase != FRESHSLOT_JOIN || !node->listening
        || !freshslot_is_authentic(packet, length, node->settings->node_key, nonce, sizeof nonce))
        return false;
    node->address = freshslot_get16(packet + WELCOME_ADDRESS);
    node->run = freshslot_get32(packet + WELCOME_RUN);
    node->slot = freshslot_get32(packet + WELCOME_SLOT);
    node->offset_ms = freshslot_get32(packet + WELCOME_OFFSET_MS);
    node->slot_ms = freshslot_get32(packet + WELCOME_SLOT_MS);
    node->answers_ms = freshslot_get16(packet + WELCOME_ANSWERS_MS);
    node->step_ms = freshslot_get16(packet + WELCOME_STEP_MS);
    node->acknowledgement_ms = freshslot_get16(packet + WELCOME_ACKNOWLEDGEMENT_MS);
    node->patience = packet[WELCOME_PATIENCE];
    freshslot_timing_start(&node->timing, &node->settings->accuracy, now);
    node->wake_slot = node->slot + 1;
    node->misses = 0;
    node->unacknowledged = false;
    clear_grants(node);
    go_on(node);
    return true;
}

static void obey(node_t *node, uint16_t value)
{
    node->wake_slot = node->slot + 1;
    if (value & GRANT) {
        node->grants[(value & 0xFF) / 8] |= (uint8_t)(1u << value % 8);
        return;
    }
    const uint32_t slots = value & MAX_SLEEP_SLOTS, longest = MAX_SLEEP_MS / node->slot_ms;
    node->wake_slot += slots < longest ? slots : longest;
    if (value & ACKNOWLEDGED && node->unacknowledged) {
        node->acknowledged++;
        node->unacknowledged = false;
    }
}

/* The value of the next order to this node from `*at` on. False if there is none. */
static bool next_order(const node_t *node, const uint8_t **at, const uint8_t *end, uint16_t *value)
{
    while (*at != end) {
        const uint8_t *order = *at;
        *at += ORDER_BYTES;
        *value = freshslot_get16(order + ORDER_VALUE);
        if (freshslot_get16(order) == node->address)
            return true;
    }
    return false;
}

static void follow_poll(node_t *node, uint32_t now, const uint8_t *packet, uint8_t length)
{
    const uint8_t *const end = packet + length - TAG_BYTES;
    uint16_t value;
    for (const uint8_t *at = packet + POLL_ORDERS; next_order(node, &at, end, &value);)
        if (value == DISMISS) {
            search(node, now);
            return;
        }
    for (const uint8_t *at = packet + POLL_ORDERS; next_order(node, &at, end, &value);)
        obey(node, value);
    if (packet[0] == KIND_POLL_WITH_MORE) {
        node->phase = FRESHSLOT_EXTRA;
        const bool granted = first_grant(node) != NO_GRANT;
        listen_until(node, granted ? next_answer(node) : now + node->answers_ms);
    } else {
        go_on(node);
    }
}

static bool take_poll(node_t *node, uint32_t now, const uint8_t *packet, uint8_t length)
{
    const uint16_t slots = (uint16_t)(freshslot_get16(packet + POLL_SLOT) - node->slot);
    if (slots > MAX_ELAPSED_MS / node->slot_ms)
        return false;
    const uint32_t slot = node->slot + slots, offset_ms = freshslot_get16(packet + POLL_OFFSET_MS);
    const uint32_t elapsed_ms = elapsed_until(node, slot, offset_ms);
    /* A poll that the node slept through is new to it, so only its time gives a replay away. */
    const uint32_t allowed_ms = guard(node, elapsed_ms);
    if (elapsed_ms == 0 || now - local(node, elapsed_ms) + allowed_ms > 2 * allowed_ms)
        return false;
    uint8_t context[POLL_CONTEXT_BYTES];
    put_poll_context(node, slot, context);
    if (!freshslot_is_authentic(packet, length, node->settings->cell_key, context, sizeof context))
        return false;
    freshslot_timing_set(&node->timing, now, elapsed_ms);
    if (slots > 0)
        clear_grants(node);
    node->slot = slot;
    node->offset_ms = offset_ms;
    node->challenge = freshslot_get16(packet + POLL_CHALLENGE);
    node->misses = 0;
    if ((int32_t)(node->wake_slot - slot) < 1)
        node->wake_slot = slot + 1;
    follow_poll(node, now, packet, length);
    return true;
}

void freshslot_node_start(node_t *node, const struct freshslot_settings *settings, uint32_t boot,
                          freshslot_sensor sensor, uint32_t now)
{
    node->settings = settings;
    node->sensor = sensor;
    node->boot = boot;
    node->attempts = node->rejected = node->acknowledged = 0;
    search(node, now);
}

uint8_t freshslot_node_tick(node_t *node, uint32_t now, uint8_t *packet, uint8_t *channel)
{
    if ((int32_t)(now - node->deadline) < 0)
        return 0;
    if (node->listening) {
        close_window(node, now);
    } else if (node->phase == FRESHSLOT_JOIN) {
        *channel = 0;
        return join(node, now, packet);
    } else if (node->phase == FRESHSLOT_ANSWER) {
        *channel = (uint8_t)first_grant(node);
        return answer(node, now, packet, *channel);
    } else {
        listen_until(node, node->closes);
    }
    return 0;
}

void freshslot_node_receive(node_t *node, uint32_t now, const uint8_t *packet, uint8_t length)
{
    const uint8_t kind = length > 0 ? packet[0] : 0;
    const int order_bytes = length - POLL_ORDERS - TAG_BYTES;
    const bool is_poll = kind == KIND_POLL || kind == KIND_POLL_WITH_MORE;
    if (kind == KIND_WELCOME && length == WELCOME_TAG + TAG_BYTES) {
        if (freshslot_get16(packet + WELCOME_SHORT_ID) == (uint16_t)node->settings->node_id)
            node->rejected += !take_welcome(node, now, packet, length);
    } else if (is_poll && order_bytes >= 0 && order_bytes % ORDER_BYTES == 0) {
        if (node->phase != FRESHSLOT_JOIN)
            node->rejected += !take_poll(node, now, packet, length);
    } else if (kind != KIND_JOIN && kind != KIND_ANSWER) {
        node->rejected++;
    }
}
