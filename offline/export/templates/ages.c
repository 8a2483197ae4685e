/* ---- Random words ---- */

#define ROTATION_STREAM 0
#define STAND_IN_STREAM 1

static uint32_t scramble(uint32_t word)
{
    word = (word ^ (word >> 16)) * UINT32_C(0x21F0AAAD);
    word = (word ^ (word >> 15)) * UINT32_C(0x735A2D97);
    return word ^ (word >> 15);
}

/* One of many independent 16-bit numbers drawn from a slot's word. */
static uint16_t draw(uint32_t word, size_t stream)
{
    return (uint16_t)(scramble(word + ((uint32_t)stream + 1) * UINT32_C(0x9E3779B9)) >> 16);
}

/* The channel that is handed out first, so that all wear alike. */
static size_t first_channel(uint32_t word)
{
    return (size_t)(((uint32_t)draw(word, ROTATION_STREAM) * CHANNELS) >> 16);
}

static size_t next_channel(size_t channel)
{
    return channel + 1 < CHANNELS ? channel + 1 : 0;
}

uint32_t ${prefix}_word(uint32_t slot)
{
    return scramble(scramble(slot ^ KEY_LOW) ^ KEY_HIGH);
}

/* ---- Ages, nodes, and the guard against failed links ----
 *
 * A table answers a growing age with ever more channels. Once a link has failed, the table is
 * shown a stand-in age and node instead, which move as if the link were sound.
 */

static uint32_t older(uint32_t age, uint32_t slots)
{
    return slots < UINT32_MAX - age ? age + slots : UINT32_MAX;
}

static uint32_t seen_age(const ${prefix}_state *state, size_t source)
{
    return state->stand_in[source] ? state->stand_in[source] : state->age[source];
}

/* A node is what the table remembers of a bursty link. A row is one node of one source. */
#if COUNTS
#define seen_node(state, source) ((size_t)(state)->shown_node[source])
#define seen_row(state, source) (first_node(source) + (state)->shown_node[source])
#define true_row(state, source) (first_node(source) + (state)->node[source])

/* `heard` holds a slot's losses times COUNTS plus its arrivals, each below COUNTS. */
static void count_outcome(${prefix}_state *state, size_t source, bool arrived)
{
    unsigned heard = state->heard[source];
    if (arrived)
        heard += heard % COUNTS < COUNTS - 1;
    else if (heard < COUNTS * (COUNTS - 1))
        heard += COUNTS;
    state->heard[source] = (uint8_t)heard;
}

static void move_nodes(${prefix}_state *state, uint8_t *nodes)
{
    for (size_t source = 0; source < SOURCES; source++) {
        size_t row = first_node(source) + nodes[source];
        nodes[source] = next_node(row * (COUNTS * COUNTS) + state->heard[source]);
        state->heard[source] = 0;
    }
}
#else
#define seen_node(state, source) ((size_t)0)
#define seen_row(state, source) (source)
#define true_row(state, source) (source)
#endif

/* Where a row's figures for a channel are, in `success` and `loss_evidence`. */
static size_t link_of(size_t row, size_t channel)
{
    return ALIKE ? row : row * CHANNELS + channel;
}

static void start_ages(${prefix}_state *state)
{
    for (size_t source = 0; source < SOURCES; source++) {
        state->age[source] = 1;
#if COUNTS
        state->node[source] = state->heard[source] = 0;
#endif
        ${prefix}_wake(state, source);
    }
    for (size_t channel = 0; channel < CHANNELS; channel++)
        state->owner[channel] = ${PREFIX}_NOBODY;
    state->word = 0;
    start_caps(state);
}

static void weigh_outcomes(${prefix}_state *state, const uint8_t *outcomes)
{
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        if (state->owner[channel] == ${PREFIX}_NOBODY)
            continue;
        size_t source = (size_t)state->owner[channel];
        bool arrived = outcomes[channel] == ${PREFIX}_DELIVERED;
        if (arrived)
            state->age[source] = 1;
#if COUNTS
        /* A source's channels fade together, so only the first is fresh evidence. */
        bool weighed = state->heard[source] > 0;
        if (arrived || outcomes[channel] == ${PREFIX}_LOST)
            count_outcome(state, source, arrived);
        if (weighed)
            continue;
#endif
        unsigned doubt = state->doubt[source];
        if (arrived)
            doubt = doubt > ARRIVAL_EVIDENCE ? doubt - ARRIVAL_EVIDENCE : 0;
        else
            doubt += loss_evidence(link_of(true_row(state, source), channel));
        state->doubt[source] = (uint16_t)(doubt < FAILED_DOUBT ? doubt : FAILED_DOUBT);
    }
#if COUNTS
    move_nodes(state, state->node);
#endif
}

static void move_stand_ins(${prefix}_state *state)
{
    for (size_t source = 0; source < SOURCES; source++) {
        if (state->doubt[source] < RECOVERED_DOUBT)
            state->stand_in[source] = 0;
        else if (state->stand_in[source] || state->doubt[source] == FAILED_DOUBT)
            state->stand_in[source] = older(state->stand_in[source], 1);
    }
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        size_t source = (size_t)state->owner[channel];
        if (!${prefix}_link_failed(state, source))
            continue;
        bool arrived = draw(state->word, STAND_IN_STREAM + channel)
            < success(link_of(seen_row(state, source), channel));
        if (arrived)
            state->stand_in[source] = 1;
#if COUNTS
        count_outcome(state, source, arrived);
#endif
    }
#if COUNTS
    move_nodes(state, state->shown_node);
    for (size_t source = 0; source < SOURCES; source++)
        if (!state->stand_in[source])
            state->shown_node[source] = state->node[source];
#endif
}

static void pass_slots(${prefix}_state *state, uint32_t slots)
{
    for (size_t source = 0; source < SOURCES; source++)
        state->age[source] = older(state->age[source], slots);
    advance_caps(state, slots);
}

static void settle_ages(${prefix}_state *state, const uint8_t *outcomes, const uint8_t *emissions)
{
    record_spending(state, outcomes, emissions);
    pass_slots(state, 1);
    weigh_outcomes(state, outcomes);
    move_stand_ins(state);
}

void ${prefix}_skip(${prefix}_state *state, uint32_t slots)
{
    pass_slots(state, slots);
#if COUNTS
    for (uint32_t slot = 0; slot < slots && slot < MOST_NODES; slot++) {
        move_nodes(state, state->node);
        move_nodes(state, state->shown_node);
    }
#endif
}

bool ${prefix}_deliver_late(${prefix}_state *state, size_t source, uint32_t age)
{
    if (source >= SOURCES || age < 1 || age >= state->age[source])
        return false;
    state->age[source] = age;
    return true;
}

bool ${prefix}_link_failed(const ${prefix}_state *state, size_t source)
{
    return source < SOURCES && state->stand_in[source] > 0;
}

void ${prefix}_wake(${prefix}_state *state, size_t source)
{
    if (source < SOURCES) {
        state->doubt[source] = 0;
        state->stand_in[source] = 0;
#if COUNTS
        state->shown_node[source] = state->node[source];
#endif
    }
}
