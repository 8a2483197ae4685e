#include "freshslot_timing.h"

#include <stdbool.h>

#define MILLION UINT32_C(1000000)
/* Each of the two timestamps behind a slope is rounded to a millisecond. */
#define ROUNDING_MS 2

static uint32_t scale(uint32_t value, uint32_t numerator, uint32_t denominator)
{
    return (uint32_t)((uint64_t)value * numerator / denominator);
}

void freshslot_timing_start(struct freshslot_timing *timing,
                            const struct freshslot_accuracy *accuracy, uint32_t now)
{
    timing->accuracy = accuracy;
    timing->set_at = timing->baseline_start = now;
    timing->baseline_ms = 0;
    timing->rate_ppm = MILLION;
    timing->error_ppm = accuracy->tolerance_ppm;
}

uint32_t freshslot_timing_local(const struct freshslot_timing *timing, uint32_t elapsed_ms)
{
    return timing->set_at + scale(elapsed_ms, timing->rate_ppm, MILLION);
}

uint32_t freshslot_timing_guard(const struct freshslot_timing *timing, uint32_t elapsed_ms)
{
    return timing->accuracy->margin_ms + scale(elapsed_ms, timing->error_ppm, MILLION);
}

void freshslot_timing_set(struct freshslot_timing *timing, uint32_t now, uint32_t elapsed_ms)
{
    const struct freshslot_accuracy *accuracy = timing->accuracy;
    const uint32_t baseline_ms = timing->baseline_ms += elapsed_ms;
    const uint32_t noise_ms = accuracy->margin_ms + ROUNDING_MS;
    const uint32_t noise_ppm =
        noise_ms < baseline_ms ? scale(noise_ms, MILLION, baseline_ms) : MILLION;
    const uint32_t error_ppm = noise_ppm + accuracy->wander_ppm;
    /* A longer baseline would gain little, and would hide a change of temperature. */
    const bool long_enough = noise_ppm <= accuracy->wander_ppm;
    timing->set_at = now;
    if (error_ppm < (long_enough ? accuracy->tolerance_ppm : timing->error_ppm)) {
        timing->rate_ppm = scale(now - timing->baseline_start, MILLION, baseline_ms);
        timing->error_ppm = error_ppm;
    }
    if (long_enough) {
        timing->baseline_start = now;
        timing->baseline_ms = 0;
    }
}
