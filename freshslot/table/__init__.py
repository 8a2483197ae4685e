"""A policy table: its data model, its file format and its checks."""
