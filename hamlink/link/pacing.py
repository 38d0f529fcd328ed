"""Hands frames to the line no faster than it carries them.

The pacer is a token bucket with two modes. When the port is the limit, it stays a little ahead of
the port, so that the bytes leave without a gap. When something behind the port is slower, it
writes one of the modem's packets at a time and pauses between them.
"""

from collections import deque
from math import ceil, inf
from typing import NamedTuple

from ..config import BITS_PER_LINE_BYTE

# Derived: a write and the margin before it must fit a 64-byte buffer together, and must outlast
# the millisecond to which an event loop rounds its timers.
_WRITE_BYTES, _WRITE_SECONDS = 30, 0.002
# Derived: below the port's rate the buffer also holds a queue, and two writes must still fit.
_SLOW_WRITE_BYTES = 24

# Derived: Windows ends a wait on a tick of 15.6 ms. A timer that is later than this was held up
# by a stall, and says nothing about the next one.
_LONGEST_TICK_SECONDS = 0.02
_TICK_SAMPLES, _TICK_MARGIN = 8, 1.25


class Pace(NamedTuple):
    """How fast to send, and in what units."""

    bytes_per_second: float
    packet_bytes: int = 0
    """The size of the modem's packets, or 0 if none is known."""
    burst_bytes: int = 0
    """If none is, how many bytes the line is known to take at once. Short writes would each
    become a short packet."""

    @property
    def write_bytes(self) -> int:
        """The size of one write below the port's rate: a whole number of packets."""
        unit = self.packet_bytes or max(self.burst_bytes, _SLOW_WRITE_BYTES)
        return unit * ceil(self.bytes_per_second * _WRITE_SECONDS / unit)


class Departure(NamedTuple):
    """When a frame leaves the port."""

    left_at: float
    body_left_at: float
    """The peer needs no more than the body, and the tail marker may be in a later packet."""
    burst_bytes: int
    """How many bytes have gone at the full pace, with no gap, up to its end."""
    total_bytes: int
    """How many have gone in all."""


class Pacer:
    """Holds one frame at a time, so whatever becomes urgent waits behind no more than that."""

    def __init__(self, baud: float | None) -> None:
        self.stated_rate = baud / BITS_PER_LINE_BYTE if baud else inf
        """The port's rate in bytes a second, which the pace never exceeds."""
        self.pace = Pace(self.stated_rate)
        self.unsent = b""
        """The rest of the frame in hand."""
        self.ready_at = -inf
        """When more may be released."""
        self.idle_at = -inf
        """When the port will have sent all that was released."""
        self._write_bytes = 0  # 0 while the port is the limit
        self._carried_at = -inf  # when the slower line will have carried all that was released
        self._burst_bytes = self._total_bytes = 0
        self._next_pace: tuple[Pace, float] | None = None
        self._lateness = deque([0.0] * _TICK_SAMPLES, maxlen=_TICK_SAMPLES)
        self._margin_seconds = _WRITE_SECONDS

    def set_pace(self, pace: Pace, pause_seconds: float = 0.0) -> None:
        """Change the pace from the next frame on, after a pause that lets a queue drain."""
        self._next_pace = pace, pause_seconds
        if not self.unsent:
            self._change_pace()

    def on_timer(self, late_seconds: float) -> None:
        """Note how late a timer fired. On a coarse clock, more is written at each wake-up."""
        if late_seconds < _LONGEST_TICK_SECONDS and self.pace.bytes_per_second < inf:
            self._lateness.append(late_seconds)
            second_latest = sorted(self._lateness)[-2]
            self._margin_seconds = max(_WRITE_SECONDS, _TICK_MARGIN * second_latest)

    def burst_bytes(self, now: float) -> int:
        """Return how many bytes have gone at the full pace, with no gap, up to the next frame."""
        if self._write_bytes and not self._burst_bytes % self._write_bytes:
            continues = now <= self._carried_at + self._margin_seconds
        else:
            continues = now <= self.idle_at
        return self._burst_bytes if continues else 0

    def departure(self, wire_bytes: int, tail_bytes: int, now: float) -> Departure:
        """Return when the next frame will leave the port. Its tail marker has `tail_bytes`."""
        before, total_bytes = self.burst_bytes(now), self._total_bytes + wire_bytes
        if self.pace.bytes_per_second == inf:
            return Departure(now, now, before + wire_bytes, total_bytes)
        left_at = self._leaves_at(wire_bytes, before, now)
        body_left_at = self._leaves_at(wire_bytes - tail_bytes, before, now)
        return Departure(left_at, body_left_at, before + wire_bytes, total_bytes)

    def discard(self) -> None:
        """Drop the frame in hand, and wait for nothing."""
        self.unsent = b""
        self.ready_at = self.idle_at = self._carried_at = -inf

    def release(self, now: float) -> bytes:
        """Return as much of the frame in hand as may be written now."""
        self._burst_bytes = self.burst_bytes(now)
        if self._write_bytes:
            piece = self._release_packet(now)
        elif self.stated_rate < inf:
            piece = self._release_lead(now)
        else:
            piece = self._take(len(self.unsent), now)
        if self._next_pace and not self.unsent:
            self._change_pace()
        return piece

    def _leaves_at(self, count: int, burst_bytes: int, now: float) -> float:
        if size := self._write_bytes:
            last_write_bytes = (burst_bytes + count - 1) % size + 1
            if last_write_bytes < count:
                start = self._carried_at if burst_bytes else max(now, self._carried_at)
                start += (count - last_write_bytes) / self.pace.bytes_per_second
                return start + last_write_bytes / self.stated_rate
        return max(now, self.idle_at) + count / self.stated_rate

    def _release_lead(self, now: float) -> bytes:
        rate = self.stated_rate
        margin = max(_WRITE_BYTES / rate, self._margin_seconds)
        lead = margin + max(_WRITE_BYTES / rate, _WRITE_SECONDS)
        piece = self._take(max(1, round((now + lead - max(now, self.idle_at)) * rate)), now)
        self.ready_at = self.idle_at - margin
        return piece

    def _release_packet(self, now: float) -> bytes:
        size, rate = self._write_bytes, self.pace.bytes_per_second
        start = self._carried_at if self._burst_bytes else max(now, self._carried_at)
        piece = self._take(size - self._burst_bytes % size, now)
        self._carried_at = start + len(piece) / rate
        # If the frame ends inside a packet, the next frame may fill that packet at once.
        self.ready_at = self._carried_at - self._burst_bytes % size / rate
        return piece

    def _take(self, size: int, now: float) -> bytes:
        piece, self.unsent = self.unsent[:size], self.unsent[size:]
        self._burst_bytes += len(piece)
        self._total_bytes += len(piece)
        self.idle_at = max(now, self.idle_at) + len(piece) / self.stated_rate
        return piece

    def _change_pace(self) -> None:
        assert self._next_pace is not None
        (self.pace, pause_seconds), self._next_pace = self._next_pace, None
        is_slower = self.pace.bytes_per_second < self.stated_rate
        self._write_bytes = self.pace.write_bytes if is_slower else 0
        self._carried_at = max(self._carried_at, self.idle_at) + pause_seconds
        if pause_seconds:
            self.ready_at, self._burst_bytes = self._carried_at, 0
