"""Helpers that several test modules share."""

import random
from pathlib import Path

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def flip(wire, *bits):
    """The bytes with the given bits flipped; bit 0 is the first byte's highest."""
    damaged = bytearray(wire)
    for bit in bits:
        damaged[bit // 8] ^= 0x80 >> bit % 8
    return bytes(damaged)


def burst(wire, first, length, rng=None):
    """Flip the first and last of `length` bits, and all between or, given an rng, half."""
    length = min(length, 8 * len(wire) - first)
    pattern = rng.getrandbits(length) | 1 | 1 << (length - 1) if rng else (1 << length) - 1
    shift = 8 * len(wire) - first - length
    return (int.from_bytes(wire) ^ pattern << shift).to_bytes(len(wire))


def bits_apart(a, b):
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count()
