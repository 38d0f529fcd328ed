"""Carrying the connections of unmodified programs over a link."""
