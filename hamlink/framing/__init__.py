"""Frames: making them, and finding them again in a damaged stream of bytes.

head marker | whitened(payload, CRC-32, parity) | tail marker
"""
