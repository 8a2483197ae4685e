"""The online scheduler that needs no statistics."""
