/* A node of the air protocol as a state machine with no I/O: time and packets go in, and packets
 * come out. It is agents/air/node.py in C, and both run the same test vectors.
 *
 * Times are the node's own, in milliseconds that wrap at 2^32.
 */
#ifndef FRESHSLOT_NODE_H
#define FRESHSLOT_NODE_H

#include <stdbool.h>
#include <stdint.h>

#include "freshslot_timing.h"

#ifdef __cplusplus
extern "C" {
#endif

/* That of the nRF24L01+. Define it as up to 255 for a radio with longer packets. */
#ifndef FRESHSLOT_MAX_PACKET
#define FRESHSLOT_MAX_PACKET 32
#endif
#define FRESHSLOT_EMPTY_ANSWER_BYTES 8
#define FRESHSLOT_NO_READING (-1)

/* All that a node is told beforehand. `freshslot firmware` writes it. */
struct freshslot_settings {
    uint8_t cell_key[16], node_key[16];
    uint32_t node_id;
    uint32_t join_window_ms, first_backoff_ms, last_backoff_ms;
    struct freshslot_accuracy accuracy;
    uint8_t sample_bytes;
};

/* Writes the newest reading and its age, and returns its length; or FRESHSLOT_NO_READING. */
typedef int (*freshslot_sensor)(uint8_t *sample, uint32_t *age_ms);

enum freshslot_phase { FRESHSLOT_JOIN, FRESHSLOT_POLL, FRESHSLOT_ANSWER, FRESHSLOT_EXTRA };

struct freshslot_node {
    /* To read: what the node waits for, until when, and whether its radio must listen meanwhile. */
    uint8_t phase;
    bool listening;
    uint32_t deadline;
    uint32_t rejected; /* Packets that were forged, damaged or replayed. */
    uint32_t acknowledged;

    /* The rest is private. */
    const struct freshslot_settings *settings;
    freshslot_sensor sensor;
    uint32_t run, slot, offset_ms, wake_slot, closes;
    uint32_t slot_ms;
    uint16_t answers_ms, step_ms, acknowledgement_ms;
    uint16_t address, challenge;
    uint8_t patience, misses;
    bool unacknowledged;
    uint8_t random;
    uint32_t boot, attempts, backoff_ms;
    struct freshslot_timing timing;
    uint8_t grants[32]; /* A bit for each channel. */
};

/* `boot` must differ at every start. `settings` must outlast the node. */
void freshslot_node_start(struct freshslot_node *node, const struct freshslot_settings *settings,
                          uint32_t boot, freshslot_sensor sensor, uint32_t now);

/* Takes one step if `deadline` has come. If it returns a length, send `packet` on `channel` now.
 * `packet` needs room for FRESHSLOT_MAX_PACKET bytes. */
uint8_t freshslot_node_tick(struct freshslot_node *node, uint32_t now, uint8_t *packet,
                            uint8_t *channel);

/* `now` is when the packet's last byte arrived. */
void freshslot_node_receive(struct freshslot_node *node, uint32_t now, const uint8_t *packet,
                            uint8_t length);

#ifdef __cplusplus
}
#endif

#endif
