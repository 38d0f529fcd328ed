"""Times the frames that are arriving. On a slow line one may take minutes, which is no silence."""

from typing import NamedTuple

from ..timers import GRANULARITY_SECONDS, SLOWEST_RATE

# Tuned by tools/soak.py: the weight that earlier frames keep in the mean rate, and in the best
# rate and the longest pause.
_RATE_MEMORY, _GAP_MEMORY = 0.75, 0.95
_SLOWDOWN = 8  # a frame may arrive this much slower than those before it, since lines change
_LONGEST_FRAME_PAYLOADS = 5  # derived: the weakest code has four parity rows for one of data
_USUAL_PAYLOAD = 1024  # longer frames are allowed for only once the peer has sent some


class Arrival(NamedTuple):
    """How a good frame arrived."""

    start: int
    stop: int
    """Where it lay among all the wire bytes received."""
    skipped_bytes: int
    """How many unreadable bytes came since the good frame before it."""
    is_prompt: bool
    """It needed no repair. One that has lost its end is decoded only when more bytes come."""
    seconds: float
    """From the chunk with its head marker to the chunk that completed it."""
    airtime: float
    """The time for the whole frame at that pace; 0 if it came in one piece."""
    rate: float
    """The best rate at which good frames have arrived of late; 0 if each came in one piece."""


class Arrivals:
    def __init__(self, stated_rate: float, max_payload: int) -> None:
        self.rate = 0.0
        self.gap_seconds = 0.0
        """The longest pause within recent good frames, as between a radio's packets."""
        self._slowest_rate = min(stated_rate, SLOWEST_RATE)
        self._longest_frame_bytes = _LONGEST_FRAME_PAYLOADS * min(max_payload, _USUAL_PAYLOAD)
        self._timed_bytes = self._timed_seconds = self._best_rate = 0.0
        self._chunk_at = 0.0
        self._skipped_bytes = 0
        # The frame in progress, after the chunk with its head marker:
        self._frame_bytes = 0
        self._frame_seconds = self._frame_gap_seconds = 0.0
        self._has_ended = False

    def on_chunk(self, count: int, mid_frame: bool, stray_bytes: int, now: float) -> float:
        """Return the seconds that a chunk spent carrying what is, or may be, a frame.

        `mid_frame` says that a head marker is waiting for its body, and `stray_bytes` is how many
        bytes have come since the last good frame. Both are from before the chunk.
        """
        elapsed, self._chunk_at = now - self._chunk_at, now
        if self._has_ended or not mid_frame:
            self._frame_bytes, self._has_ended = 0, False
            self._frame_seconds = self._frame_gap_seconds = 0.0
        if mid_frame:
            seconds = min(elapsed, count / self._slowest_rate)
            self._frame_bytes += count
            self._frame_seconds += seconds
            self._frame_gap_seconds = max(self._frame_gap_seconds, seconds)
            # A trickle of text into a frame that was cut off must count for next to nothing.
            return min(seconds, _SLOWDOWN * count / self.rate) if self.rate else seconds
        if self.rate and self.may_be_frame(stray_bytes):
            return min(elapsed, count / self.rate)
        return 0.0

    def on_frame(self, wire_bytes: int, stop: int, all_skipped: int, is_prompt: bool) -> Arrival:
        """Take a good frame, and the count of all the bytes so far that were in none."""
        skipped, self._skipped_bytes = all_skipped - self._skipped_bytes, all_skipped
        seconds, airtime = self._frame_seconds, 0.0
        self._longest_frame_bytes = max(self._longest_frame_bytes, 2 * wire_bytes)
        if seconds:
            airtime = wire_bytes * seconds / self._frame_bytes
            # After a cut frame, the time until this one began would count as part of it.
            if skipped <= 0 and not self._has_ended:
                self._timed_bytes = _RATE_MEMORY * self._timed_bytes + self._frame_bytes
                self._timed_seconds = _RATE_MEMORY * self._timed_seconds + seconds
                self.rate = self._timed_bytes / self._timed_seconds
                own_rate = self._frame_bytes / seconds
                self._best_rate = max(
                    self.rate,
                    _GAP_MEMORY * self._best_rate,
                    own_rate * (seconds > GRANULARITY_SECONDS),
                )
                self.gap_seconds = max(_GAP_MEMORY * self.gap_seconds, self._frame_gap_seconds)
        self._has_ended = True
        return Arrival(
            stop - wire_bytes, stop, skipped, is_prompt, seconds, airtime, self._best_rate
        )

    def may_be_frame(self, stray_bytes: int) -> bool:
        """Return whether so many unreadable bytes could be a frame whose head marker was lost."""
        return 0 < stray_bytes < self._longest_frame_bytes
