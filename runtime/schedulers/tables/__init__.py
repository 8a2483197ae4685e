"""The schedulers that run a table."""
