/* Written by freshslot firmware. Run that again rather than edit.
 *
 * The node of source "@source". These are its keys: keep this file secret.
 */
static const struct freshslot_settings settings = {
    {@cell_key},
    {@node_key},
    @{node_id}UL, /* node_id */
    @{join_window_ms}UL, /* join_window_ms */
    @{first_backoff_ms}UL, /* first_backoff_ms */
    @{last_backoff_ms}UL, /* last_backoff_ms */
    {@{margin_ms}UL, @{tolerance_ppm}UL, @{wander_ppm}UL}, /* accuracy */
    @sample_bytes, /* sample_bytes */
};

static const uint8_t frequencies[] = {@frequencies};

static const struct freshslot_radio_settings radio_settings = {
    {@address}, @power, @poll_delay_ms, sizeof frequencies, frequencies,
};

#define NODE_CLOCK freshslot_@{clock}_clock
