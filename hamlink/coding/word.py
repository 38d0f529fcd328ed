"""The Hamming code of the textbooks, one word at a time.

Positions count from 1. Parity bits sit at the powers of two, and the one at position p covers
every position that has bit p set. So the failed checks, added up, name the wrong position.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from bitarray import bitarray

from ..checks import check_choice, check_int

_MAX_DATA_BITS = 1 << 20  # such a code takes about 80 MB to build


class Status(StrEnum):
    CLEAN = "clean"
    CORRECTED = "corrected"
    UNCORRECTABLE = "uncorrectable"


@dataclass(frozen=True, slots=True)
class DecodeResult:
    data: bitarray
    """The data bits. Of an uncorrectable word they are as received, and not to be trusted."""
    status: Status
    position: int | None
    """The position that was corrected, from 1."""
    syndrome: int
    """The sum of the positions of the parity bits whose checks failed."""


def parity_bit_count(data_bits: int) -> int:
    """The least r with 2**r >= data_bits + r + 1."""
    r = 2
    while 2**r < data_bits + r + 1:
        r += 1
    return r


def data_positions(data_bits: int) -> tuple[int, ...]:
    """Where the data bits sit: 3, 5, 6, 7, 9 and so on."""
    last = data_bits + parity_bit_count(data_bits)
    return tuple(position for position in range(1, last + 1) if position.bit_count() > 1)


class Hamming:
    """A code with `k` data bits and `r` positional parity bits in a word of `n` bits.

    The extended code ends each word with one more bit, the parity of all the others, so that
    n = k + r + 1. It tells two errors from one, where the plain code would miscorrect.
    """

    def __init__(
        self, data_bits: int, parity: Literal["even", "odd"] = "even", extended: bool = False
    ) -> None:
        check_int("data_bits", data_bits, 1, _MAX_DATA_BITS)
        check_choice("parity", parity, "even", "odd")
        check_choice("extended", extended, True, False)
        self.parity = parity
        self.extended = extended
        self.k = data_bits
        self.r = parity_bit_count(data_bits)
        self.n = self.k + self.r + extended
        self._odd = parity == "odd"
        self._data_indices = [position - 1 for position in data_positions(data_bits)]

    def __repr__(self) -> str:
        return f"Hamming({self.k}, parity={self.parity!r}, extended={self.extended})"

    def encode(self, bits: bitarray) -> bitarray:
        """The code word for `k` data bits, position 1 first."""
        word = bitarray(self.n)
        word[self._data_indices] = _checked(bits, self.k, "data")
        failed = self._syndrome(word)
        for i in range(self.r):
            word[2**i - 1] = failed >> i & 1
        if self.extended:
            word[-1] = self._overall_fails(word)
        return word

    def decode(self, word: bitarray) -> DecodeResult:
        """Check `n` received bits, and correct one wrong bit among them."""
        word = _checked(word, self.n, "word")
        syndrome = self._syndrome(word)
        # One error always upsets the overall parity; two leave it as it was.
        single = self._overall_fails(word) if self.extended else syndrome != 0

        position = None
        if single and syndrome <= self.k + self.r:
            status, position = Status.CORRECTED, syndrome or self.n
            word.invert(position - 1)
        else:
            status = Status.UNCORRECTABLE if syndrome else Status.CLEAN
        return DecodeResult(word[self._data_indices], status, position, syndrome)

    def _syndrome(self, word: bitarray) -> int:
        syndrome = 2**self.r - 1 if self._odd else 0
        for index in word.search(1, 0, self.k + self.r):
            syndrome ^= index + 1
        return syndrome

    def _overall_fails(self, word: bitarray) -> bool:
        return word.count() % 2 != self._odd


def _checked(bits: bitarray, length: int, what: str) -> bitarray:
    """A copy of `bits`, which must be a bitarray of the given length."""
    if not isinstance(bits, bitarray):
        raise TypeError(f"the {what} must be a bitarray, not {type(bits).__name__}")
    if len(bits) != length:
        raise ValueError(f"the {what} must have {length} bits for this code, not {len(bits)}")
    return bitarray(bits)
