"""Pictures of tables, regions and sweeps."""
