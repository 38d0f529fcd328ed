"""The bytes that a reliable link has been given and the peer has not yet confirmed.

Bytes are numbered, not frames, so a resend may be cut differently from the first try. The end of
the stream takes the number after the last byte, and is resent and confirmed like one.
"""

from bisect import bisect
from math import inf
from typing import NamedTuple

from ..source import Source


class Piece(NamedTuple):
    start: int
    data: bytes
    is_end: bool
    is_resend: bool


class Outgoing:
    def __init__(self) -> None:
        self.acked = 0
        self.sent = 0
        self.written = 0
        self.ended = False
        self.limit = 0
        """The peer has room for the bytes before this one."""
        self.source: Source | None = None
        self._widest_window = 0
        self._widened_at = -inf
        self._window_is_stuck = False
        self._buffer = bytearray()  # from `acked` to `written`
        self._lost: list[tuple[int, int]] = []  # in order, since the first holds up the reader

    @property
    def pending_bytes(self) -> int:
        return len(self._buffer) + (self.source.waiting_bytes if self.source else 0)

    @property
    def unsent_bytes(self) -> int:
        """-1 once the end has been sent."""
        return self.written - self.sent + (self.source.waiting_bytes if self.source else 0)

    @property
    def in_flight_bytes(self) -> int:
        """The end of the stream takes an offset of its own, but it is not a byte."""
        return min(self.sent, self.written) - min(self.acked, self.written)

    @property
    def outstanding(self) -> bool:
        """Whether anything, the end included, is unconfirmed."""
        return self.acked < self.written + self.ended or self.unsent_bytes > 0

    def write(self, data: bytes) -> None:
        self._buffer += data
        self.written += len(data)

    def end(self) -> None:
        while self.source and self.source.waiting_bytes:
            self.write(self.source.take(self.source.waiting_bytes))
        self.source, self.ended = None, True

    def can_send(self, size: int) -> bool:
        if self._lost:
            return True
        waiting = self.unsent_bytes
        if waiting <= 0:
            return self.ended and waiting == 0
        if (room := self.limit - self.sent) >= min(size, waiting):
            return True
        # A sliver of window is worth a frame only if it is about all that we can hope for.
        enough = 2 * room >= self._widest_window or self._window_is_stuck
        return room > 0 and enough and self.sent == self.acked

    def take(self, size: int, most: int = 0) -> Piece:
        """Bytes to send, lost ones first: up to `size`, or to `most` if that leaves none over."""
        is_resend = bool(self._lost)
        if is_resend:
            start, available = self._lost.pop(0)
        else:
            if self.source:
                self._draw(self.source, size, most)
            start = self.sent
            available = self.limit if self.limit < self.written else self.written + self.ended
        whole = min(available, self.written) - start <= most
        stop = available if whole else min(start + size, available)
        if stop == self.written:
            stop = available  # the end takes no room in a frame
        if not is_resend:
            self.sent = stop
        elif stop < available:
            self._lost.insert(0, (stop, available))
        data = bytes(self._buffer[start - self.acked : stop - self.acked])
        return Piece(start, data, stop > self.written, is_resend)

    def _draw(self, source: Source, size: int, most: int) -> None:
        wanted = (most if self.unsent_bytes <= most else size) - (self.written - self.sent)
        if wanted > 0 and source.waiting_bytes:
            self.write(source.take(wanted))

    def on_window(self, limit: int, stuck_seconds: float, now: float) -> None:
        """The peer has room for the bytes before `limit`. It may have said more before."""
        if limit > self.limit:
            self.limit, self._widened_at = limit, now
            self._widest_window = max(self._widest_window, limit - self.acked)
        self._window_is_stuck = now - self._widened_at >= stuck_seconds

    def on_acked(self, offset: int) -> None:
        if offset > self.acked:
            del self._buffer[: offset - self.acked]
            self.acked = offset
            if self._lost:
                self._lost = [(max(a, offset), b) for a, b in self._lost if b > offset]

    def on_lost(self, start: int, stop: int) -> None:
        if stop <= self.acked:
            return
        start = max(start, self.acked)
        index = bisect(self._lost, (start, stop))
        if index < len(self._lost) and self._lost[index][0] == stop:
            _, stop = self._lost.pop(index)
        if index and self._lost[index - 1][1] == start:
            index -= 1
            start, _ = self._lost.pop(index)
        self._lost.insert(index, (start, stop))
