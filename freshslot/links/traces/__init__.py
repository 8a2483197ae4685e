"""Readers of radio measurements."""
