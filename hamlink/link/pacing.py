"""Hands frames to the line no faster than it carries them."""

from math import inf

from ..config import BITS_PER_LINE_BYTE
from ..framing.wire import LONGEST_MARKER

# How far we run ahead of the line: little enough for a 64-byte buffer, and enough for a timer
# that fires a millisecond or two late.
_LEAD_BYTES = 60
_LEAD_SECONDS = 0.004
_THROTTLED_LEAD_BYTES = 24  # a receiver that is read in spells must also hold what comes in one


class Pacer:
    """Holds one frame at a time, so whatever becomes urgent waits behind no more than that."""

    def __init__(self, baud: float | None) -> None:
        self.stated_rate = baud / BITS_PER_LINE_BYTE if baud else inf
        self.rate = self.stated_rate
        """Wire bytes a second."""
        self.unsent = b""
        self.ready_at = -inf
        """When more may be released."""
        self.idle_at = -inf
        """When the line will have carried all that was released."""

    @property
    def throttled(self) -> bool:
        return self.rate < self.stated_rate

    def throttle(self, rate: float) -> None:
        self.rate = min(rate, self.stated_rate)

    def leaves_at(self, wire_bytes: int, now: float) -> float:
        """When the last byte of the next frame will have left."""
        # A line that is faster than our throttle carries the lead away at once.
        ahead = _THROTTLED_LEAD_BYTES + LONGEST_MARKER if self.throttled else 0
        return max(now, self.idle_at) + (wire_bytes - ahead) / self.rate

    def discard(self) -> None:
        """Drop the frame in hand, and wait for nothing."""
        self.unsent, self.ready_at, self.idle_at = b"", -inf, -inf

    def release(self, now: float) -> bytes:
        if self.rate == inf:
            piece, self.unsent = self.unsent, b""
            return piece
        lead_bytes = _THROTTLED_LEAD_BYTES if self.throttled else _LEAD_BYTES
        lead = max(lead_bytes / self.rate, _LEAD_SECONDS)
        start = max(now, self.idle_at)
        room = max(1, round((now + lead - start) * self.rate))
        piece, self.unsent = self.unsent[:room], self.unsent[room:]
        self.idle_at = start + len(piece) / self.rate
        self.ready_at = self.idle_at - lead / 2
        return piece
