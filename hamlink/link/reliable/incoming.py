"""Puts a reliable link's received bytes in order, and keeps what an acknowledgement must say."""

from collections import deque

from bitarray import bitarray

from ..packets import unwrap
from .packets import LONG, Form, Kind, Packet

_BITMAP_BITS = LONG.bitmap_bits
_REPORTS = 4  # a packet is reported in this many acknowledgements, in case some are lost
# Poll after poll says that our answers are being lost, perhaps because they overflow a buffer.
_POLLS_BEFORE_SHORT, _SHORT_BITMAP_BITS = 3, 32


class Incoming:
    def __init__(self, takes_turns: bool) -> None:
        self.latest = 0
        """The newest packet number; the first packet is 1."""
        self.form = LONG
        """That of the last numbered packet. A short one may be answered in kind."""
        self._next = self._newest_data = 0
        self._end: int | None = None
        self._early = bytearray()  # what lies beyond a hole, from `_next` on
        self._filled = bitarray()
        self._arrivals = 0  # bit i: packet `latest - i` arrived
        self._takes_turns = takes_turns
        # A half-duplex peer begins its next turn of data only once it has our acknowledgement.
        self._reported = deque([0], maxlen=2 if takes_turns else _REPORTS + 1)
        # The number and the end of each packet that `offset` may not cover yet
        self._beyond_hole: deque[tuple[int, int]] = deque(maxlen=_BITMAP_BITS)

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

    def has_room(self, packet: Packet, room: int) -> bool:
        """Only a faulty peer sends data beyond `room`, or beyond its own end."""
        if self._end is not None:
            room = min(room, self._end - self._next)
        stop = unwrap(packet.offset, self._next, packet.form.offset_bits) + len(packet.data)
        return stop - self._next <= room

    def on_data(self, packet: Packet) -> bytes:
        """Take a piece for which there is room, and return the bytes that are now in order."""
        data, self._newest_data = packet.data, self.latest
        start = unwrap(packet.offset, self._next, packet.form.offset_bits) - self._next
        stop = start + len(data)
        if packet.kind is Kind.END and self._end is None and stop >= len(self._early):
            self._end = self._next + stop
        if start > 0:
            self._beyond_hole.append((self.latest, self._next + stop))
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
        """Return which packets before `latest` arrived, as far back as the peer may need.

        `polls` is how many have come in a row, if the latest packet is one.
        """
        if self._newest_data > self._reported[-1]:
            self._reported.append(self.latest)
        while self._beyond_hole and self._beyond_hole[0][1] <= self._next:
            self._beyond_hole.popleft()
        if not self._beyond_hole:  # `offset` says it all
            return 0
        count = self.latest - self._beyond_hole[0][0]
        if not polls or self._takes_turns:
            count = min(count, self.latest - self._reported[0])
        if polls and not polls % _POLLS_BEFORE_SHORT:
            count = min(count, _SHORT_BITMAP_BITS)
        count += -count % 8  # the rest of its last byte is free
        return self._arrivals >> 1 & ((1 << count) - 1)
