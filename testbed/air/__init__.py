"""A gateway and its nodes in the testbed."""
