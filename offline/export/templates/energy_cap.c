/* ---- Energy caps ----
 *
 * Each source keeps records of what it spent, oldest first. A record expires a whole window after
 * the last transmission in it.
 */

#if CAP_RECORDS

/* Whether the cap leaves room for this many transmissions on the cheapest channel. */
static inline bool can_afford(const ${prefix}_state *state, size_t source, size_t channels)
{
    return !cap_window(source) || !LEAST_CAP_COST
        || state->spent[source] + (uint64_t)channels * LEAST_CAP_COST <= cap_units(source);
}

static void start_caps(${prefix}_state *state)
{
    state->clock = 0;
    for (size_t source = 0; source < SOURCES; source++)
        state->spent[source] = state->records[source] = 0;
    for (size_t record = 0; record < (size_t)SOURCES * CAP_RECORDS; record++)
        state->expiry[record] = state->record_units[record] = 0;
}

/* Take back each grant that its source cannot afford, from the last channel down. */
static void withhold_excess(${prefix}_state *state)
{
    for (size_t channel = 0; channel < CHANNELS; channel++)
        if (state->owner[channel] != ${PREFIX}_NOBODY)
            state->spent[state->owner[channel]] += cap_cost(channel);
    for (size_t channel = CHANNELS; channel-- > 0;) {
        size_t source = (size_t)state->owner[channel];
        if (state->owner[channel] != ${PREFIX}_NOBODY && cap_cost(channel) && cap_window(source)
            && state->spent[source] > cap_units(source)) {
            state->spent[source] -= cap_cost(channel);
            state->owner[channel] = ${PREFIX}_NOBODY;
        }
    }
    for (size_t channel = 0; channel < CHANNELS; channel++)
        if (state->owner[channel] != ${PREFIX}_NOBODY)
            state->spent[state->owner[channel]] -= cap_cost(channel);
}

static void record_spending(${prefix}_state *state, const uint8_t *outcomes,
                            const uint8_t *emissions)
{
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        size_t source = (size_t)state->owner[channel];
        if (state->owner[channel] == ${PREFIX}_NOBODY || !cap_window(source))
            continue;
        uint32_t sent = emissions ? emissions[channel] : outcomes[channel] != ${PREFIX}_NOT_SENT;
        uint32_t units = sent * cap_cost(channel);
        size_t count = state->records[source], end = source * CAP_RECORDS + count;
        if (!units)
            continue;
        if (!count || (state->record_units[end - 1] >= cap_group(source) && count < CAP_RECORDS)) {
            state->records[source]++;
            state->record_units[end++] = 0;
        }
        state->expiry[end - 1] = state->clock + cap_window(source);
        state->record_units[end - 1] += units;
        state->spent[source] += units;
    }
}

/* The clock wraps. No window is longer than LONGEST_WINDOW, so differences stay unambiguous. */
static void advance_caps(${prefix}_state *state, uint32_t slots)
{
    state->clock += slots < LONGEST_WINDOW ? slots : LONGEST_WINDOW;
    for (size_t source = 0, first = 0; source < SOURCES; source++, first += CAP_RECORDS) {
        while (state->records[source] && state->clock - state->expiry[first] <= LONGEST_WINDOW) {
            state->spent[source] -= state->record_units[first];
            state->records[source]--;
#if CAP_RECORDS > 1
            for (size_t record = first; record < first + state->records[source]; record++) {
                state->expiry[record] = state->expiry[record + 1];
                state->record_units[record] = state->record_units[record + 1];
            }
#endif
        }
    }
}

#else
#define can_afford(state, source, channels) true
#define start_caps(state) (void)0
#define withhold_excess(state) (void)0
#define record_spending(state, outcomes, emissions) (void)(emissions)
#define advance_caps(state, slots) (void)0
#endif
