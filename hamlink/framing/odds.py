"""The binomial odds of independent bit errors."""

from math import comb


def at_most(errors: int, bits: int, bit_error_rate: float) -> float:
    """The chance of no more than `errors` wrong bits among `bits`."""
    p = bit_error_rate
    return sum([comb(bits, i) * p**i * (1 - p) ** (bits - i) for i in range(errors + 1)])
