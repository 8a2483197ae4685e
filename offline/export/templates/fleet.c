/* ---- The fleet table ----
 *
 * Each limit has a queue, whose level sets a price: energy by source, tolerance by source, then
 * the extra constraints. Channels go out one by one to the largest gain at those prices.
 */

#define FIRST_TOLERANCE ((size_t)SOURCES)
#define FIRST_CONSTRAINT (2 * (size_t)SOURCES)
#define QUEUES (FIRST_CONSTRAINT + CONSTRAINTS)
#define OLDEST UINT32_C(0x7FFFFFFF)

/* A bid is its gain, with the source's number inverted in these low bits to break ties. */
#define TIE_BITS 17
#define TIE_MASK ((UINT32_C(1) << TIE_BITS) - 1)

static int64_t clamp(int64_t value, int64_t most)
{
    return value < 0 ? 0 : value < most ? value : most;
}

static uint32_t bounded_age(const ${prefix}_state *state, size_t source)
{
    uint32_t age = seen_age(state, source);
    return age < OLDEST ? age : OLDEST;
}

/* Where a source's figures for an age are. Its last age stands for all that are older. */
static size_t entry_of(size_t source, uint32_t age)
{
    uint32_t last = last_age(source);
    return first_entry(source) + (size_t)(age < last ? age : last) - 1;
}

/* `amount` times the queue's price, which is 2^level - 1, interpolated within an octave. */
static int64_t priced(const ${prefix}_state *state, size_t queue, int32_t amount)
{
    const uint32_t one = UINT32_C(1) << PRICE_BITS;
    uint32_t level = (uint32_t)((uint64_t)state->level[queue] >> (LEVEL_BITS - PRICE_BITS));
    if (level == 0)
        return 0;
    int64_t price = ((int64_t)(one + (level & (one - 1))) << (level >> PRICE_BITS)) - one;
    int64_t product = price * amount;
    /* Rounds down, as C does not promise for the shift of a negative number. */
    return product < 0 ? ~(~product >> PRICE_BITS) : product >> PRICE_BITS;
}

static int64_t delivery_value(const ${prefix}_state *state, size_t source)
{
    uint32_t age = bounded_age(state, source), last = last_age(source);
    size_t entry = entry_of(source, age);
    int64_t value = base_value(entry) + priced(state, FIRST_TOLERANCE + source, urgency(entry));
    if (age > last)
        value += (int64_t)(age - last) * slope(source);
#if CONSTRAINTS
    for (size_t row = 0; row < CONSTRAINTS; row++)
        value += priced(state, FIRST_CONSTRAINT + row, constraint_urgency(row * ENTRIES + entry));
#endif
    return clamp(value, LARGEST_VALUE);
}

static int64_t gain_of(int64_t value, uint32_t chance, int64_t energy_price, uint32_t energy)
{
    int64_t worth = value * chance - energy_price * energy;
    return worth > 0 ? worth >> PROBABILITY_BITS : 0;
}

static int64_t energy_price_of(const ${prefix}_state *state, size_t source)
{
    return priced(state, source, energy_unit(source));
}

/* The gain from one more channel: exact where channels are alike, and otherwise a ceiling. */
static int64_t best_gain(const ${prefix}_state *state, size_t source)
{
#if ALIKE
    uint32_t chance = success(source);
#else
    uint32_t chance = best_success(source);
#endif
    return gain_of(state->value[source], chance, energy_price_of(state, source), LEAST_ENERGY);
}

static int64_t bid_of(int64_t gain, size_t source)
{
    return (gain << TIE_BITS) | (TIE_MASK - (uint32_t)source);
}

static void sift_down(int64_t *heap, size_t position, size_t size)
{
    int64_t bid = heap[position];
    for (size_t child = 2 * position + 1; child < size; child = 2 * position + 1) {
        if (child + 1 < size && heap[child + 1] > heap[child])
            child++;
        if (heap[child] <= bid)
            break;
        heap[position] = heap[child];
        position = child;
    }
    heap[position] = bid;
}

/* Heap up the bids of all sources that gain from a channel, and return how many there are. */
static size_t open_bids(${prefix}_state *state)
{
    size_t bidders = 0;
    for (size_t source = 0; source < SOURCES; source++) {
        state->value[source] = delivery_value(state, source);
        int64_t gain = best_gain(state, source);
        if (gain > 0)
            state->bids[bidders++] = bid_of(gain, source);
    }
    for (size_t position = bidders >> 1; position-- > 0;)
        sift_down(state->bids, position, bidders);
    return bidders;
}

#if !ALIKE
/* Move `*channel` to the free one whose gain is most above what others would pay, and return
 * that gain, or 0 if the source gains from none. The search starts at `*channel`. */
static int64_t seek_channel(const ${prefix}_state *state, size_t source, size_t *channel)
{
    int64_t energy_price = energy_price_of(state, source), found = 0, best_surplus = 0;
    for (size_t step = 0, each = *channel; step < CHANNELS; step++, each = next_channel(each)) {
        if (state->owner[each] != ${PREFIX}_NOBODY)
            continue;
        uint32_t chance = success(link_of(source, each));
        int64_t gain = gain_of(state->value[source], chance, energy_price, channel_energy(each));
        int64_t surplus = gain - channel_price(each);
        if (gain > 0 && (found == 0 || surplus > best_surplus)) {
            *channel = each;
            found = gain;
            best_surplus = surplus;
        }
    }
    return found;
}
#endif

/* Give the channel, and return the source's gain from one more. */
static int64_t grant(${prefix}_state *state, size_t source, size_t channel)
{
    uint32_t chance = success(link_of(source, channel));
    state->owner[channel] = (${prefix}_source)source;
    state->value[source] -= (state->value[source] * chance) >> PROBABILITY_BITS;
    return best_gain(state, source);
}

const ${prefix}_source *${prefix}_decide(${prefix}_state *state, uint32_t word)
{
    size_t bidders = open_bids(state), start = first_channel(word), granted = 0;
    state->word = word;
    for (size_t channel = 0; channel < CHANNELS; channel++)
        state->owner[channel] = ${PREFIX}_NOBODY;
    while (bidders > 0 && granted < CHANNELS) {
        size_t source = (size_t)(TIE_MASK - ((uint32_t)state->bids[0] & TIE_MASK));
#if ALIKE
        int64_t gain = grant(state, source, start);
        start = next_channel(start);
        granted++;
#else
        size_t channel = start;
        int64_t gain = seek_channel(state, source, &channel);
        /* A gain below the bid waits its turn. */
        if (gain >= state->bids[0] >> TIE_BITS) {
            gain = grant(state, source, channel);
            granted++;
        }
#endif
        state->bids[0] = gain > 0 ? bid_of(gain, source) : state->bids[--bidders];
        sift_down(state->bids, 0, bidders);
    }
    withhold_excess(state);
    return state->owner;
}

/* Move the level by what was used beyond the limit. Returns whether it is at its ceiling. */
static bool charge(${prefix}_state *state, size_t queue, int64_t used)
{
    int64_t excess = used * queue_step(queue) - queue_drain(queue), ceiling = queue_ceiling(queue);
    state->debt[queue] = clamp(state->debt[queue] + excess, MOST_DEBT);
    int64_t repayment = clamp(state->debt[queue], MOST_DEBT_REPAID) >> repay_shift(queue);
    state->level[queue] = clamp(state->level[queue] + excess + repayment, ceiling);
    return state->level[queue] == ceiling;
}

/* No price buys this source's tolerance, so stop bidding the others out of theirs. Their prices
 * were bid up against it, and would now starve it, so they start over too. */
static void give_up(${prefix}_state *state, size_t source)
{
    state->rest[source] = REST_SETTLEMENTS;
    for (size_t queue = 0; queue < QUEUES; queue++)
        state->level[queue] = clamp(state->level[queue], queue_start(queue));
    for (size_t queue = FIRST_TOLERANCE; queue < FIRST_CONSTRAINT; queue++)
        state->debt[queue] = 0;
}

static void settle_tolerance(${prefix}_state *state, size_t source)
{
    if (state->rest[source] > 0)
        state->rest[source]--;
    else if (charge(state, FIRST_TOLERANCE + source, state->violations[source]))
        give_up(state, source);
    state->violations[source] = 0;
}

static void count_use(${prefix}_state *state, const uint8_t *outcomes, const uint8_t *emissions)
{
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        if (state->owner[channel] == ${PREFIX}_NOBODY)
            continue;
        uint32_t sent = emissions ? emissions[channel] : outcomes[channel] != ${PREFIX}_NOT_SENT;
        state->energy[state->owner[channel]] += sent * channel_energy(channel);
    }
    for (size_t source = 0; source < SOURCES; source++) {
        uint32_t age = bounded_age(state, source);
        if (age > deadline(source))
            state->violations[source]++;
#if CONSTRAINTS
        for (size_t row = 0; row < CONSTRAINTS; row++)
            state->usage[row] += constraint_usage(row * ENTRIES + entry_of(source, age));
#endif
    }
}

void ${prefix}_settle(${prefix}_state *state, const uint8_t *outcomes, const uint8_t *emissions)
{
    size_t queue = state->phase;
    settle_ages(state, outcomes, emissions);
    count_use(state, outcomes, emissions);
    for (; queue < FIRST_TOLERANCE; queue += SETTLE_EVERY) {
        charge(state, queue, (int64_t)state->energy[queue]);
        state->energy[queue] = 0;
    }
    for (; queue < FIRST_CONSTRAINT; queue += SETTLE_EVERY)
        settle_tolerance(state, queue - FIRST_TOLERANCE);
#if CONSTRAINTS
    for (; queue < QUEUES; queue += SETTLE_EVERY) {
        charge(state, queue, state->usage[queue - FIRST_CONSTRAINT]);
        state->usage[queue - FIRST_CONSTRAINT] = 0;
    }
#endif
    state->phase = (uint8_t)((state->phase + 1) & (SETTLE_EVERY - 1));
}

void ${prefix}_init(${prefix}_state *state)
{
    start_ages(state);
    for (size_t queue = 0; queue < QUEUES; queue++) {
        state->level[queue] = queue_start(queue);
        state->debt[queue] = 0;
    }
    for (size_t source = 0; source < SOURCES; source++) {
        state->value[source] = state->bids[source] = 0;
        state->energy[source] = 0;
        state->rest[source] = 0;
        state->violations[source] = 0;
    }
#if CONSTRAINTS
    for (size_t row = 0; row < CONSTRAINTS; row++)
        state->usage[row] = 0;
#endif
    state->phase = 0;
}
