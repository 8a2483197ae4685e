"""Policy tables: what `solve` writes and the daemon, the simulator and exported C run."""

from freshslot.table.fleet import FleetTable
from freshslot.table.joint import JointTable

Table = JointTable | FleetTable
