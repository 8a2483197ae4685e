/* ---- The joint table ---- */

/* Which of a subtree's branches a source's age takes. */
static size_t age_branch(size_t source, uint32_t age)
{
#if AGE_RUNS
    size_t first = first_run(source), end = first_run(source + 1);
    size_t run = first;
    while (end - run > 1) {
        size_t middle = run + ((end - run) >> 1);
        if (age < run_age(middle))
            end = middle;
        else
            run = middle;
    }
    return run - first;
#else
    uint32_t oldest = max_age(source);
    return (size_t)(age < oldest ? age : oldest) - 1;
#endif
}

/* `branch` is a tree with a level for each source's age, and then for each one's node. Equal
 * subtrees are stored once. A leaf is an action, or ACTIONS plus a row of a random choice. */
static size_t choose_action(const ${prefix}_state *state)
{
    size_t at = 0;
    for (size_t source = 0; source < SOURCES; source++)
        at = branch(at + age_branch(source, seen_age(state, source)));
#if COUNTS
    for (size_t source = 0; source < SOURCES; source++)
        at = branch(at + seen_node(state, source));
#endif
#if MIX_ROWS
    while (at >= ACTIONS) {
        size_t row = at - ACTIONS;
        at = state->word <= mix_up_to(row) ? mix_action(row) : mix_otherwise(row);
    }
#endif
    return at;
}

void ${prefix}_init(${prefix}_state *state)
{
    start_ages(state);
}

const ${prefix}_source *${prefix}_decide(${prefix}_state *state, uint32_t word)
{
    state->word = word;
    size_t action = choose_action(state), channel = ALIKE ? first_channel(word) : 0;
    for (size_t position = 0; position < CHANNELS; position++) {
        state->owner[channel] = action_owner(action * CHANNELS + position);
        channel = next_channel(channel);
    }
    withhold_excess(state);
    return state->owner;
}

void ${prefix}_settle(${prefix}_state *state, const uint8_t *outcomes, const uint8_t *emissions)
{
    settle_ages(state, outcomes, emissions);
}
