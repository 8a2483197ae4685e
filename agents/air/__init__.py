"""The air protocol between a gateway and nodes that have only a radio; see docs/air.md."""
