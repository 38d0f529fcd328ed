"""Parity across packets, which rebuilds those that were lost whole.

Each *sum* is the XOR of a random half of the latest symbols, and so one equation in those that the
receiver lacks. A symbol is an integer; a mask has a bit for each symbol in a sum.
"""

from collections import deque
from collections.abc import Iterator
from math import ceil, log, log1p
from random import Random
from typing import NamedTuple

WINDOW = 256
"""A sum reaches back over no more symbols than this."""

_RISK = 2e-5  # that a symbol stays lost: two streams of a thousand packets in a hundred


class Sum(NamedTuple):
    mask: int
    """Bit i stands for the symbol i places before the latest."""
    value: int


class Summer:
    """The sender's part. Sums fall due at a steady ratio, and a *tail* of them ends a flow.

    Lost symbols stay lost if some set of them is in every sum that arrived an even number of times.
    The *risk* adds up the chances of all such sets: each symbol brings more sets, and each sum
    rules out nearly half.
    """

    def __init__(self, loss: float, rng: Random) -> None:
        self._loss = loss
        self._rng = rng
        self._symbols: deque[int] = deque(maxlen=WINDOW)  # the latest first
        self._risk = self._owed = 0.0
        self._ratio = (log1p(loss) + log1p(loss / _RISK) / WINDOW) / -log((1 + loss) / 2)

    @property
    def due(self) -> bool:
        return self._owed >= 1

    @property
    def tail(self) -> int:
        """How many more sums make the last symbols as safe as the rest."""
        if not self._symbols:
            return 0
        return max(1, ceil(log(_RISK / self._risk) / log(self._survivors())))

    def add(self, symbol: int) -> None:
        self._symbols.appendleft(symbol)
        self._risk += self._loss * (1 + self._risk)
        self._owed += self._ratio

    def next_sum(self) -> Sum:
        mask, value = self._rng.randrange(1, 1 << len(self._symbols)), 0
        for place in _places(mask):
            value ^= self._symbols[place]
        self._risk *= self._survivors()
        self._owed = max(0, self._owed - 1)
        return Sum(mask, value)

    def forget(self) -> None:
        """The tail is out. Later sums will not reach back past here."""
        self._symbols.clear()
        self._risk = self._owed = 0.0

    def _survivors(self) -> float:
        """The share of sets that one more sum misses. No mask is empty, which helps when few."""
        masks = 2.0 ** len(self._symbols) - 1
        return self._loss + (1 - self._loss) * (masks - 1) / 2 / masks


class Solver:
    """The receiver's part: Gauss's method, one equation at a time.

    Each equation is kept under its oldest unknown, which no other equation has.
    """

    def __init__(self) -> None:
        self._equations: dict[int, tuple[frozenset[int], int]] = {}

    def add(self, unknowns: frozenset[int], value: int) -> list[tuple[int, int]]:
        """The symbols with these numbers add up to `value`. Returns those that are now known."""
        equations = self._equations
        for number in unknowns & equations.keys():
            others, other_value = equations[number]
            unknowns, value = unknowns ^ others, value ^ other_value
        if not unknowns:
            return []
        oldest = min(unknowns)
        for number, (others, other_value) in equations.items():
            if oldest in others:
                equations[number] = others ^ unknowns, other_value ^ value
        equations[oldest] = unknowns, value
        solved = [number for number, (others, _) in equations.items() if len(others) == 1]
        return [(number, equations.pop(number)[1]) for number in solved]

    def can_solve(self, number: int, reach: int) -> bool:
        """Whether sums of the symbols from `reach` on could still give this one."""
        if number >= reach:
            return True
        unknowns, _ = self._equations.get(number, (frozenset(), 0))
        return bool(unknowns) and min(unknowns - {number}) >= reach

    def give_up(self, before: int) -> None:
        self._equations = {n: equation for n, equation in self._equations.items() if n >= before}


def numbers_in(mask: int, latest: int) -> Iterator[int]:
    return (latest - place for place in _places(mask))


def _places(mask: int) -> Iterator[int]:
    return (place for place in range(mask.bit_length()) if mask >> place & 1)
