"""The largest inputs that are accepted. Past them, a refusal is quick and clear."""

MAX_SOURCES = 100_000
MAX_CHANNELS = 4_096
MAX_AGE = 1_000_000
MAX_EMISSIONS = 255
"""On one channel in one slot, retries included. Reports and exported C count them in a byte."""
MAX_NAME_LENGTH = 128
MAX_LINK_STATES = 16
MAX_ENERGY_WINDOW = 2**30
"""In slots. Exported C counts them in 32 bits."""
MAX_AMOUNT = 1e12
"""Of a weight, an energy budget or a channel's energy."""
MAX_SLOT_NUMBER = 10**15
MAX_SLOT_SECONDS = 7 * 86_400

MIB = 2**20
MAX_LINE_LENGTH = 4 * MIB
MAX_SCENARIO_BYTES = 32 * MIB
"""Of a scenario or a source list, after decompression."""
MAX_SCENARIO_LINES = 2_000_000
MAX_TRACE_BYTES = 16_384 * MIB
"""After decompression."""
MAX_EXPANSION = 200
"""How many times its size a compressed file may expand to, once past FREE_EXPANSION_BYTES."""
FREE_EXPANSION_BYTES = 64 * MIB
MAX_TITLE_LINES = 100
"""Lines above a CSV file's header."""

MAX_TRACE_LINKS = 1_000_000
MAX_REPLAY_VALUES = 50_000_000
"""Success values held in memory to replay a trace."""
