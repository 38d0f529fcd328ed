"""Hands frames to the line no faster than it carries them."""

from math import inf

from ..config import BITS_PER_LINE_BYTE

# How far we run ahead of the line: little enough for a modem with a 512-byte buffer, and enough
# for a timer that fires a millisecond or two late.
_LEAD_BYTES = 256
_LEAD_SECONDS = 0.004
_SHORT_FRAME_BYTES = 64


def guess_rtt(baud: float | None) -> float:
    """For a line that has not been timed: half a second, and a short frame each way."""
    return 0.5 + (2 * _SHORT_FRAME_BYTES * BITS_PER_LINE_BYTE / baud if baud else 0)


class Pacer:
    """Holds one frame at a time, so whatever becomes urgent waits behind no more than that."""

    def __init__(self, baud: float | None) -> None:
        self._rate = baud / BITS_PER_LINE_BYTE if baud else None
        self.unsent = b""
        self.ready_at = -inf
        """When more may be released."""
        self.idle_at = -inf
        """When the line will have carried all that was released."""

    def discard(self) -> None:
        """Drop the frame in hand, and wait for nothing."""
        self.unsent, self.ready_at, self.idle_at = b"", -inf, -inf

    def release(self, now: float) -> bytes:
        if self._rate is None:
            piece, self.unsent = self.unsent, b""
            return piece
        lead = max(_LEAD_BYTES / self._rate, _LEAD_SECONDS)
        start = max(now, self.idle_at)
        room = round((now + lead - start) * self._rate)
        piece, self.unsent = self.unsent[:room], self.unsent[room:]
        self.idle_at = start + len(piece) / self._rate
        self.ready_at = self.idle_at - lead / 2
        return piece
