"""One source under Lagrange multipliers: its dynamic program, and the multiplier update."""
