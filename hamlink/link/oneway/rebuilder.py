"""Holds back the packets behind a gap in one stream, for as long as parity might fill it."""

from collections.abc import Iterator

from ...coding.parity import WINDOW, Solver, numbers_in
from ...stats import Stats
from ..packets import FecKind, FecPacket, ParityPacket
from .symbols import from_symbol, to_symbol

MAX_HELD = WINDOW + WINDOW // 2
"""A gap is given up once the stream has moved on by so many packets."""


class Rebuilder:
    """Packet numbers here are unwrapped."""

    def __init__(self, stream: int, stats: Stats) -> None:
        self.frames_to_end: int | None = None
        """Once parity has said where the stream ends: the frames to come, the end among them."""
        self._stream = stream
        self._stats = stats
        self._solver = Solver()
        self._symbols: dict[int, int] = {}  # of the packets that a sum may yet have in it
        self._held: dict[int, bytes] = {}
        self._next = 0  # to be handed on
        self._stop = 0  # after the latest that is known to have been sent
        self._reach = 0  # no sum to come has an earlier packet in it

    @property
    def waiting(self) -> bool:
        """Whether `give_up` would hand on anything."""
        return bool(self._held) or self.frames_to_end is not None

    def on_data(self, number: int, data: bytes) -> Iterator[FecPacket]:
        self._move_to(number + 1)
        self._held[number], self._symbols[number] = data, to_symbol(number, data)
        return self._release()

    def on_parity(self, number: int, parity: ParityPacket) -> Iterator[FecPacket]:
        self._move_to(number)
        value, unknowns = int.from_bytes(parity.data, "little"), set()
        for term in numbers_in(parity.mask, number - 1):
            if term in self._symbols:
                value ^= self._symbols[term]
            else:
                unknowns.add(term)
        for solved, symbol in self._solver.add(frozenset(unknowns), value):
            if (data := from_symbol(solved, symbol)) is not None:
                self._symbols[solved] = symbol
                if solved >= self._next:
                    self._held[solved] = data
                    self._stats.frames_rebuilt += 1
        if parity.tail_left == 0:
            self._reach = number
        if parity.ends and parity.tail_left is not None:
            self.frames_to_end = parity.tail_left + 1
        return self._release()

    def give_up(self) -> Iterator[FecPacket]:
        """No more parity is coming. Hand on all that is held, and the end if it was announced."""
        yield from self._release(before=self._stop)
        if self.frames_to_end is not None:
            self.frames_to_end = None
            self._stats.frames_rebuilt += 1
            yield FecPacket(FecKind.END, self._stream, self._stop)

    def _move_to(self, stop: int) -> None:
        self._stop, self._reach, self.frames_to_end = stop, max(self._reach, stop - WINDOW), None
        if len(self._symbols) > 2 * WINDOW:
            self._symbols = {n: s for n, s in self._symbols.items() if n >= stop - WINDOW}

    def _release(self, before: int = 0) -> Iterator[FecPacket]:
        """Hand on packets in order, passing over gaps that are hopeless or lie `before`."""
        before = max(before, self._stop - MAX_HELD)
        while self._next < self._stop:
            number = self._next
            if number in self._held:
                self._next += 1
                yield FecPacket(FecKind.DATA, self._stream, number, self._held.pop(number))
            elif number < before:
                self._next = min([before, *self._held])
            elif not self._solver.can_solve(number, self._reach):
                self._next += 1
            else:
                break
        self._solver.give_up(min(self._next, self._reach))
