"""The commented scenario that `freshslot init` writes."""

STARTER = """\
# A freshslot scenario: sensors that share lossy channels to one base station.
# A source's age is 1 after a slot in which its sample arrives, and otherwise grows by 1.

version = 1
channels = 2             # transmissions that fit in one slot, shared by all sources
objective = "age"        # or violation, throughput, feasibility; summed over sources
slot = "50ms"            # the daemon's slot length; it also lets a deadline be a time

# For many sources, put the keys below in the columns of a CSV file, and replace the tables with:
# sources = "nodes.csv"

[[sources]]
name = "pump"
success = 0.7            # chance that one transmission arrives; `freshslot fit` measures it
energy_budget = 0.8      # optional: mean transmissions a slot
deadline = 4             # optional: a slot is a violation when the age is above this
tolerance = "2%"         # optional: the largest share of slots in violation
weight = 2               # optional: its share of the objective; 1 if left out

[[sources]]
name = "tank"
success = 0.5            # or one for each channel, as in [0.6, 0.4]
energy_budget = 0.6
deadline = "400ms"       # 8 slots
tolerance = "5%"
# burst_length = 5       # optional: losses come in bursts of this many slots
# energy_cap = 40        # optional: never more than this many transmissions ...
# energy_window = "5s"   # ... in any stretch of this length
"""
