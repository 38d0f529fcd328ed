"""Carrying files over a link."""
