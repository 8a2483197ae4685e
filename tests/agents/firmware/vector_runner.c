/* Takes the steps of tests/agents/air/node-vectors.txt from stdin, and prints what each gives.
 * It also knows `cmac KEY BODY CONTEXT`. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "freshslot_cmac.h"
#include "freshslot_node.h"

static struct freshslot_settings settings;
static struct freshslot_node node;
static uint8_t sample[FRESHSLOT_MAX_PACKET];
static int sample_length = FRESHSLOT_NO_READING;
static uint32_t sample_age_ms;

static int sensor(uint8_t *bytes, uint32_t *age_ms)
{
    memcpy(bytes, sample, sample_length < 0 ? 0 : (size_t)sample_length);
    *age_ms = sample_age_ms;
    return sample_length;
}

static const char *word(void)
{
    return strtok(NULL, " \n");
}

static uint32_t number(void)
{
    return (uint32_t)strtoul(word(), NULL, 10);
}

static uint8_t hex(uint8_t *bytes)
{
    const char *text = word();
    uint8_t length = 0;
    while (*text != '-' && sscanf(text + 2 * length, "%2hhx", bytes + length) == 1)
        length++;
    return length;
}

static void print_hex(const uint8_t *bytes, uint8_t length)
{
    while (length--)
        printf("%02x", *bytes++);
}

static void print_state(void)
{
    printf("%d %" PRIu32 " %" PRIu32 " %" PRIu32, node.listening, node.deadline, node.rejected,
           node.acknowledged);
}

static void start(void)
{
    const uint32_t now = number(), boot = number();
    hex(settings.cell_key);
    hex(settings.node_key);
    settings.node_id = number();
    settings.accuracy.margin_ms = number();
    settings.join_window_ms = number();
    settings.first_backoff_ms = number();
    settings.last_backoff_ms = number();
    settings.accuracy.tolerance_ppm = number();
    settings.accuracy.wander_ppm = number();
    memset(&node, 0xA5, sizeof node);
    freshslot_node_start(&node, &settings, boot, sensor, now);
}

static void set_reading(void)
{
    const char *age = word();
    sample_age_ms = (uint32_t)strtoul(age, NULL, 10);
    sample_length = *age == '-' ? FRESHSLOT_NO_READING : hex(sample);
}

static void tick(void)
{
    uint8_t packet[FRESHSLOT_MAX_PACKET], channel;
    const uint8_t length = freshslot_node_tick(&node, number(), packet, &channel);
    print_state();
    if (length)
        printf(" %d ", channel);
    print_hex(packet, length);
    puts(length ? "" : " - -");
}

/* The packet is alone in its allocation, so that the sanitizer sees any read past its end. */
static void receive(void)
{
    uint8_t bytes[255];
    const uint32_t now = number();
    const uint8_t length = hex(bytes);
    uint8_t *packet = memcpy(malloc(length), bytes, length);
    freshslot_node_receive(&node, now, packet, length);
    free(packet);
    print_state();
    puts("");
}

static void cmac(void)
{
    uint8_t key[16], body[255], context[255], code[16];
    hex(key);
    const uint8_t body_length = hex(body), context_length = hex(context);
    freshslot_cmac(key, body, body_length, context, context_length, code);
    print_hex(code, sizeof code);
    puts("");
}

int main(void)
{
    char line[2000];
    while (fgets(line, sizeof line, stdin)) {
        const char *verb = strtok(line, " \n");
        if (!strcmp(verb, "start"))
            start();
        else if (!strcmp(verb, "reading"))
            set_reading();
        else if (!strcmp(verb, "tick"))
            tick();
        else if (!strcmp(verb, "receive"))
            receive();
        else if (!strcmp(verb, "cmac"))
            cmac();
    }
    return 0;
}
