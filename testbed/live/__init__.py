"""Runs with real processes, and their verdict."""
