"""A strong code for a short header: three Golay words, and a fourth that is their sum.

Hamming words are too weak here, since a header must be read before anything is known of its
frame. A (24,12) Golay word corrects three errors, and any three of the four give the header.
"""

from array import array
from collections.abc import Sequence
from functools import cache, reduce
from itertools import combinations
from operator import xor

WORDS_BYTES = 12

_GENERATOR = 0xC75  # x^11 + x^10 + x^6 + x^5 + x^4 + x^2 + 1
_HALF = 0xFFF


def encode(value: int) -> int:
    parts = value >> 24, value >> 12 & _HALF, value & _HALF
    return _join([*parts, reduce(xor, parts)])


def decode(received: int) -> int | None:
    """The value whose words are nearest to these, among those that three of the words suggest."""
    parts = [_decode_word(received >> shift & 0xFFFFFF) for shift in (72, 48, 24, 0)]
    choices = []
    for doubted in range(len(parts)):
        before, after = parts[:doubted], parts[doubted + 1 :]
        if min(before + after) >= 0:
            choices.append(_join([*before, reduce(xor, before + after), *after]))
    if not choices:
        return None
    words = min(choices, key=lambda words: (words ^ received).bit_count())
    return words >> 84 << 24 | (words >> 60 & _HALF) << 12 | words >> 36 & _HALF


def _join(parts: list[int]) -> int:
    checks = _checks()
    return reduce(lambda words, part: words << 24 | part << 12 | checks[part], parts, 0)


def _decode_word(word: int) -> int:
    """Its 12 data bits, or -1 if it has four errors."""
    error = _errors()[_syndrome(word)]
    return -1 if error < 0 else (word ^ error) >> 12


def _syndrome(word: int) -> int:
    return _checks()[word >> 12] ^ word & _HALF


@cache
def _checks() -> Sequence[int]:
    """For each 12 data bits: their remainder by the generator, then the parity of both."""
    checks = [0]
    remainder = _GENERATOR ^ 1 << 11
    for _ in range(12):
        of_this_bit = remainder << 1 | (1 + remainder.bit_count()) % 2
        checks += [check ^ of_this_bit for check in checks]
        remainder = remainder << 1 ^ (_GENERATOR if remainder >> 10 else 0)
    return array("H", checks)


@cache
def _errors() -> Sequence[int]:
    """For each syndrome: the bits that are wrong, or -1 if there are four."""
    errors, bits = array("l", [-1]) * (_HALF + 1), [1 << i for i in range(24)]
    for count in range(4):
        for error in map(sum, combinations(bits, count)):
            errors[_syndrome(error)] = error
    return errors
