"""The binomial odds that a frame survives independent bit errors, with no help from repair."""

from math import comb

from ..coding.rows import RowCode
from .plain import MARKER_BYTES, SYNC, SYNC_ERRORS


def at_most(errors: int, bits: int, bit_error_rate: float) -> float:
    """The chance of no more than `errors` wrong bits among `bits`."""
    p = bit_error_rate
    return sum([comb(bits, i) * p**i * (1 - p) ** (bits - i) for i in range(errors + 1)])


def body_survival(code: RowCode, bit_error_rate: float) -> float:
    """The chance that no code word has more than one wrong bit."""
    short_words = 8 * (code.rows * code.row_bytes - code.block_bytes)
    full_words = 8 * code.row_bytes - short_words
    return (
        at_most(1, code.rows, bit_error_rate) ** full_words
        * at_most(1, code.rows - 1, bit_error_rate) ** short_words
    )


def frame_survival(code: RowCode, bit_error_rate: float) -> float:
    """The chance that the body survives, and at least one marker."""
    sync = at_most(SYNC_ERRORS, 8 * len(SYNC), bit_error_rate)
    header = at_most(1, 8 * (MARKER_BYTES - len(SYNC)), bit_error_rate)
    return (1 - (1 - sync * header) ** 2) * body_survival(code, bit_error_rate)
