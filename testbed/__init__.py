"""Live runs, device models, studies and plots."""
