"""What the daemon exchanges and records: wire messages, keys and the slot log."""
