/* ---- The fleet table ----
 *
 * Each limit has a queue, whose level sets a price: energy by source, tolerance by source, then
 * the extra constraints. Channels go out one by one to the largest gain at those prices.
 */

#define FIRST_TOLERANCE ((size_t)SOURCES)
#define FIRST_CONSTRAINT (2 * (size_t)SOURCES)
#define QUEUES (FIRST_CONSTRAINT + CONSTRAINTS)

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

/* Rounds down, as C does not promise for the shift of a negative number. */
#define SHIFT_DOWN(number, bits) ((number) < 0 ? ~(~(number) >> (bits)) : (number) >> (bits))

/* A level or a debt needs 48 bits. It is kept in two parts, which saves a quarter of its RAM. */
static int64_t joined(int32_t high, uint16_t low)
{
    return (int64_t)high * 65536 + low;
}

static void split(int64_t number, int32_t *high, uint16_t *low)
{
    *high = (int32_t)SHIFT_DOWN(number, 16);
    *low = (uint16_t)((uint64_t)number & 0xFFFF);
}

/* Where a source's age lies among its knots. */
typedef struct {
    size_t knot;     /* The last at or below the age, counted from the source's first. */
    uint32_t weight; /* How far it is on the way to the next, in WEIGHT_BITS. */
    uint32_t beyond; /* The slots past the last knot. */
} place;

static place place_of(const ${prefix}_state *state, size_t source)
{
    uint32_t age = bounded_age(state, source);
    size_t first = first_knot(source), last = last_knot(source), above = last;
    place found = {0, 0, 0};
    /* Knots are at least a slot apart, and the youngest ages are often all knots. */
    if (age <= last) {
        above = (size_t)age - 1;
        if (knot_age(first + above) == age) {
            found.knot = above;
            return found;
        }
    }
    while (found.knot < above) {
        size_t middle = above - ((above - found.knot) >> 1);
        if (knot_age(first + middle) <= age)
            found.knot = middle;
        else
            above = middle - 1;
    }
    age -= knot_age(first + found.knot);
    if (found.knot == last)
        found.beyond = age;
    else if (age)
        found.weight = (age * reciprocal(first + found.knot)) >> (RECIPROCAL_BITS - WEIGHT_BITS);
    return found;
}

static int64_t share_of(int64_t rise, uint32_t weight)
{
    rise *= weight;
    return SHIFT_DOWN(rise, WEIGHT_BITS);
}

/* Linear interpolation from array(at) towards array(at + step). */
#define INTERPOLATE(array, at, step, weight) \
    (array(at) + ((weight) ? share_of((int64_t)array((at) + (step)) - array(at), weight) : 0))

/* `amount` times the queue's price, which is 2^level - 1, interpolated within an octave. */
static int64_t priced(const ${prefix}_state *state, size_t queue, int64_t amount)
{
    const uint32_t one = UINT32_C(1) << PRICE_BITS;
    uint32_t level = (uint32_t)state->level_high[queue] >> (LEVEL_BITS - 16 - PRICE_BITS);
    amount *= ((int64_t)(one + (level & (one - 1))) << (level >> PRICE_BITS)) - one;
    return SHIFT_DOWN(amount, PRICE_BITS);
}

/* Most limits do not bind, and their prices need no arithmetic. */
#define has_price(state, queue) \
    ((state)->level_high[queue] >= INT32_C(1) << (LEVEL_BITS - 16 - PRICE_BITS))

static int64_t delivery_value(const ${prefix}_state *state, size_t source)
{
    place at = place_of(state, source);
    size_t step = node_count(source), queue = FIRST_TOLERANCE + source;
    size_t entry = first_entry(source) + at.knot * step + seen_node(state, source);
    int64_t value = INTERPOLATE(base_value, entry, step, at.weight);
    if (at.beyond)
        value += (int64_t)at.beyond * slope(source);
    if (has_price(state, queue))
        value += priced(state, queue, INTERPOLATE(urgency, entry, step, at.weight));
#if CONSTRAINTS
    for (queue = FIRST_CONSTRAINT; queue < QUEUES; queue++, entry += ENTRIES)
        value += priced(state, queue, INTERPOLATE(constraint_urgency, entry, step, at.weight));
#endif
    return clamp(value, LARGEST_VALUE);
}

/* The row whose success a source has after `held` channels. It matters only if those all fail. */
static size_t row_after(const ${prefix}_state *state, size_t source, size_t held)
{
    size_t row = seen_row(state, source);
#if COUNTS
    if (held) {
        size_t losses = held < COUNTS ? held : COUNTS - 1;
        row = first_node(source) + next_node((row * COUNTS + losses) * COUNTS);
    }
#else
    (void)state;
    (void)held;
#endif
    return row;
}

#define UNIT_ENERGY (ALIKE && LEAST_ENERGY == (1L << PROBABILITY_BITS))

#if !UNIT_ENERGY
static int64_t gain_of(int64_t value, uint32_t chance, int64_t energy_price, uint32_t energy)
{
    int64_t worth = value * chance - energy_price * energy;
    return worth > 0 ? worth >> PROBABILITY_BITS : 0;
}
#endif

static int64_t energy_price_of(const ${prefix}_state *state, size_t source)
{
    int64_t least = energy_floor(source);
    return has_price(state, source) ? least + priced(state, source, energy_unit(source)) : least;
}

/* The gain from one more channel, if above 0: exact where channels are alike, else a ceiling. */
static int64_t best_gain(const ${prefix}_state *state, size_t source, int64_t value)
{
    size_t held = state->held[source], row = row_after(state, source, held);
    if (held >= most_channels(source) || !can_afford(state, source, held + 1))
        return 0;
#if UNIT_ENERGY
    /* The same sum with one multiplication, or none for a source that is far from sending. */
    int64_t price = energy_price_of(state, source);
    return value > price ? (value * success(row) >> PROBABILITY_BITS) - price : 0;
#elif ALIKE
    return gain_of(value, success(row), energy_price_of(state, source), LEAST_ENERGY);
#else
    return gain_of(value, best_success(row), energy_price_of(state, source), LEAST_ENERGY);
#endif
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
#if BACKS_OFF
        if (state->age[source] < state->retry_age[source])
            continue;
#endif
        int64_t value = delivery_value(state, source);
#if !ALIKE
        state->value[source] = value;
#endif
        state->held[source] = 0;
        int64_t gain = best_gain(state, source, value);
        if (gain > 0)
            state->bids[bidders++] = bid_of(gain, source);
    }
    for (size_t position = bidders >> 1; position-- > 0;)
        sift_down(state->bids, position, bidders);
    return bidders;
}

#if ALIKE
/* The gain from one more channel. Few sources ask for a second, so no value is kept in RAM. */
static int64_t next_gain(const ${prefix}_state *state, size_t source)
{
    int64_t value = delivery_value(state, source);
    for (size_t each = 0; each < state->held[source]; each++)
        value -= (value * success(row_after(state, source, each))) >> PROBABILITY_BITS;
    return best_gain(state, source, value);
}

/* Give the channel, which gains `gain`, and return a ceiling on the gain from one more. */
static int64_t grant(${prefix}_state *state, size_t source, size_t channel, int64_t gain)
{
    state->held[source]++;
    state->owner[channel] = (${prefix}_source)source;
#if COUNTS
    (void)gain;
    return next_gain(state, source);
#else
    /* One more matters only if this one fails. The 1 covers rounding. */
    return gain + 1 - (gain * success(source) >> PROBABILITY_BITS);
#endif
}
#else
/* Move `*channel` to the free one whose gain is most above what others would pay, and return
 * that gain, or 0 if the source gains from none. The search starts at `*channel`. */
static int64_t seek_channel(const ${prefix}_state *state, size_t source, size_t *channel)
{
    int64_t energy_price = energy_price_of(state, source), found = 0, best_surplus = 0;
    size_t row = row_after(state, source, state->held[source]);
    for (size_t step = 0, each = *channel; step < CHANNELS; step++, each = next_channel(each)) {
        if (state->owner[each] != ${PREFIX}_NOBODY)
            continue;
        uint32_t chance = success(link_of(row, each));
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

/* Give the channel, and return a ceiling on the gain from one more. */
static int64_t grant(${prefix}_state *state, size_t source, size_t channel)
{
    size_t row = row_after(state, source, state->held[source]++);
    state->owner[channel] = (${prefix}_source)source;
    state->value[source] -= (state->value[source] * success(link_of(row, channel))) >> PROBABILITY_BITS;
    return best_gain(state, source, state->value[source]);
}
#endif

const ${prefix}_source *${prefix}_decide(${prefix}_state *state, uint32_t word)
{
    size_t bidders = open_bids(state), start = first_channel(word), granted = 0;
    state->word = word;
    for (size_t channel = 0; channel < CHANNELS; channel++)
        state->owner[channel] = ${PREFIX}_NOBODY;
    while (bidders > 0 && granted < CHANNELS) {
        size_t source = (size_t)(TIE_MASK - ((uint32_t)state->bids[0] & TIE_MASK));
        /* A bid may be only a ceiling, and a gain below it waits its turn. */
        int64_t bid = state->bids[0] >> TIE_BITS;
#if ALIKE
        int64_t gain = state->held[source] ? next_gain(state, source) : bid;
        if (gain >= bid) {
            gain = grant(state, source, start, gain);
            start = next_channel(start);
            granted++;
        }
#else
        size_t channel = start;
        int64_t gain = seek_channel(state, source, &channel);
        if (gain >= bid) {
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
    int64_t excess = -queue_drain(queue), least = least_debt(queue);
    int64_t owed = joined(state->debt_high[queue], state->debt_low[queue]);
    if (used)
        excess += used * queue_step(queue);
    /* A queue that is empty and stays so needs no more. */
    if (excess <= 0 && owed == least && !state->level_high[queue] && !state->level_low[queue])
        return queue_ceiling(queue) == 0;
    int64_t level = joined(state->level_high[queue], state->level_low[queue]) + excess;
    int64_t debt = owed + excess, ceiling = queue_ceiling(queue);
    debt = debt < least ? least : debt < MOST_DEBT ? debt : MOST_DEBT;
    split(debt, &state->debt_high[queue], &state->debt_low[queue]);
    int64_t repaid = debt < MOST_DEBT_REPAID ? debt : MOST_DEBT_REPAID;
    level = clamp(level + SHIFT_DOWN(repaid, repay_shift(queue)), ceiling);
    if (debt > 0 || owed > 0) {
        /* Debt above the alarm moves the level further, for as long as it lasts. */
        int64_t alarm = debt_alarm(queue);
        int64_t change = (debt > alarm ? debt : alarm) - (owed > alarm ? owed : alarm);
        if (change)
            level = clamp(level + ALARM_GAIN * change, ceiling);
    }
    split(level, &state->level_high[queue], &state->level_low[queue]);
    return level == ceiling;
}

/* No price buys this source's tolerance, so stop bidding the others out of theirs. Their prices
 * were bid up against it, and would now starve it, so they start over too. */
static void give_up(${prefix}_state *state, size_t source)
{
    state->rest[source] = rest_settlements(source);
    for (size_t queue = 0; queue < QUEUES; queue++) {
        int64_t level = joined(state->level_high[queue], state->level_low[queue]);
        split(clamp(level, queue_start(queue)), &state->level_high[queue], &state->level_low[queue]);
    }
    for (size_t queue = FIRST_TOLERANCE; queue < FIRST_CONSTRAINT; queue++)
        split(0, &state->debt_high[queue], &state->debt_low[queue]);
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
        size_t source = (size_t)state->owner[channel];
        state->energy[source] += sent * channel_energy(channel);
#if BACKS_OFF
        uint32_t age = state->age[source], retry = older(age - 1, back_off(source));
        bool lost = age > 1 && outcomes[channel] == ${PREFIX}_LOST;
        state->retry_age[source] = !lost ? 0 : retry < OLDEST ? retry : OLDEST;
#endif
    }
    for (size_t source = 0; source < SOURCES; source++) {
        if (bounded_age(state, source) > deadline(source))
            state->violations[source]++;
#if CONSTRAINTS
        place at = place_of(state, source);
        for (size_t row = 0, knot = first_knot(source) + at.knot; row < CONSTRAINTS; row++)
            state->usage[row] += INTERPOLATE(constraint_usage, row * KNOTS + knot, 1, at.weight);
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
        split(queue_start(queue), &state->level_high[queue], &state->level_low[queue]);
        split(queue < SOURCES ? reserve(queue) : 0, &state->debt_high[queue], &state->debt_low[queue]);
    }
    for (size_t source = 0; source < SOURCES; source++) {
#if !ALIKE
        state->value[source] = 0;
#endif
#if BACKS_OFF
        state->retry_age[source] = 0;
#endif
        state->bids[source] = 0;
        state->held[source] = 0;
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
