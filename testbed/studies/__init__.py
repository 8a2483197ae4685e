"""Tolerance regions, parameter sweeps and the paper's figures."""
