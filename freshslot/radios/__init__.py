"""What the daemon, the solver and the agents all know of a serial radio, without opening one."""
