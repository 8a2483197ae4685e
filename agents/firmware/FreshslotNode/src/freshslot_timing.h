/* A node's estimate of the gateway's clock: an offset, a rate, and a bound on the rate's error.
 * It is agents/air/node_clock.py in C. `elapsed_ms` is the gateway's time since the last packet. */
#ifndef FRESHSLOT_TIMING_H
#define FRESHSLOT_TIMING_H

#include <stdint.h>

struct freshslot_accuracy {
    uint32_t margin_ms;     /* How much the time from sending a packet to reading it can vary. */
    uint32_t tolerance_ppm; /* How far the clock's rate can be from the gateway's. */
    uint32_t wander_ppm;    /* How far that rate can move between two wake-ups. */
};

struct freshslot_timing {
    const struct freshslot_accuracy *accuracy;
    uint32_t set_at, baseline_start, baseline_ms, rate_ppm, error_ppm;
};

void freshslot_timing_start(struct freshslot_timing *timing,
                            const struct freshslot_accuracy *accuracy, uint32_t now);

/* What the node's own clock will read then. */
uint32_t freshslot_timing_local(const struct freshslot_timing *timing, uint32_t elapsed_ms);

/* How far off that can be, either way. */
uint32_t freshslot_timing_guard(const struct freshslot_timing *timing, uint32_t elapsed_ms);

/* A packet has arrived at `now`, `elapsed_ms` (above 0) after the last by its own word. */
void freshslot_timing_set(struct freshslot_timing *timing, uint32_t now, uint32_t elapsed_ms);

#endif
