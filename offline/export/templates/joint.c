/* ---- The joint table ---- */

/* `branch` is a tree with a level for each source, in which equal subtrees are stored once.
 * A leaf is an action, or ACTIONS plus a row of a random choice. */
static size_t choose_action(const ${prefix}_state *state)
{
    size_t node = 0;
    for (size_t source = 0; source < SOURCES; source++) {
        uint32_t age = seen_age(state, source), oldest = max_age(source);
        node = branch(node + (size_t)(age < oldest ? age : oldest) - 1);
    }
#if MIX_ROWS
    while (node >= ACTIONS) {
        size_t row = node - ACTIONS;
        node = state->word <= mix_up_to(row) ? mix_action(row) : mix_otherwise(row);
    }
#endif
    return node;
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
