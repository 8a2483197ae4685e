"""A scenario: its data model, its file format and its checks."""
