"""Puts a reliable link's received bytes in order, and keeps what an acknowledgement must say."""

from collections import deque

from bitarray import bitarray

from ..packets import unwrap
from .packets import LONG, Form

_BITMAP_BITS = LONG.bitmap_bits
_REPORTS = 4  # a packet is reported in this many acknowledgements, in case some are lost
# Poll after poll says that our answers are being lost, perhaps because they overflow a buffer.
_POLLS_BEFORE_SHORT, _SHORT_BITMAP_BITS = 3, 32


class Incoming:
    def __init__(self) -> None:
        self.latest = 0
        """The newest packet number; the first packet is 1."""
        self.form = LONG
        """That of the last numbered packet. A short one may be answered in kind."""
        self._next = 0
        self._end: int | None = None
        self._early = bytearray()  # what lies beyond a hole, from `_next` on
        self._filled = bitarray()
        self._arrivals = 0  # bit i: packet `latest - i` arrived
        self._reported: deque[int] = deque([0], maxlen=_REPORTS)

    @property
    def ended(self) -> bool:
        return self._next == self._end

    @property
    def offset(self) -> int:
        """The number of the first byte not yet received; the end counts as a byte."""
        return self._next + self.ended

    @property
    def has_hole(self) -> bool:
        return bool(self._early)

    def on_number(self, wrapped: int, form: Form) -> int | None:
        """How many packets went missing before this one, or None if it is an old one."""
        self.form = form
        step = unwrap(wrapped, self.latest, form.number_bits) - self.latest
        if step <= 0:
            return None
        self.latest += step
        self._arrivals = (self._arrivals << step | 1) & ((2 << _BITMAP_BITS) - 1)
        return step - 1

    def on_data(self, wrapped: int, data: bytes, is_end: bool, room: int) -> bytes:
        """Take that packet's piece of the stream, and return the bytes that are now in order.

        Only a faulty peer sends beyond `room` or beyond its own end. Such a piece is dropped.
        """
        start = unwrap(wrapped, self._next, self.form.offset_bits) - self._next
        stop = start + len(data)
        if self._end is not None:
            room = min(room, self._end - self._next)
        if not 0 <= stop <= room:
            return b""
        if is_end and self._end is None and stop >= len(self._early):
            self._end = self._next + stop
        if start < 0:
            data, start = data[-start:], 0
        if not data:
            return b""
        if start or self._early:
            data = self._reorder(start, data)
        self._next += len(data)
        return data

    def _reorder(self, start: int, data: bytes) -> bytes:
        stop = start + len(data)
        if (extra := stop - len(self._early)) > 0:
            self._early += bytes(extra)
            self._filled += bitarray(extra)
        self._early[start:stop] = data
        self._filled[start:stop] = 1
        if start:
            return b""
        hole = self._filled.find(0)
        count = len(self._early) if hole < 0 else hole
        data = bytes(self._early[:count])
        del self._early[:count], self._filled[:count]
        return data

    def bitmap(self, polls: int) -> int:
        """Which packets before `latest` arrived. With no hole, `offset` says it all.

        `polls` is how many have come in a row, if the latest packet is one.
        """
        recent = _BITMAP_BITS if polls else min(self.latest - self._reported[0], _BITMAP_BITS)
        if polls and not polls % _POLLS_BEFORE_SHORT:
            recent = _SHORT_BITMAP_BITS
        self._reported.append(self.latest)
        return self._arrivals >> 1 & ((1 << recent) - 1) if self._early else 0
