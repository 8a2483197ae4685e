"""Monte Carlo simulation of a policy on emulated links."""
