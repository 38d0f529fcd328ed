"""Times the frames that are arriving. On a slow line one may take minutes, which is no silence."""

from ...framing.scanner import Scanner
from .timing import Timing

_WIRE_BYTES_PER_BYTE = 5  # with the weakest code


class Carrier:
    def __init__(self, scanner: Scanner, timing: Timing, max_payload: int) -> None:
        self.headless_seconds = 0.0
        """Spent by the last chunk on what may be a frame whose head marker was lost."""
        self._longest_frame = _WIRE_BYTES_PER_BYTE * max_payload
        self._scanner = scanner
        self._timing = timing
        self.frame_bytes = 0
        self.frame_seconds = 0.0
        """Of the latest frame, from the chunk that completed its head marker."""
        self._chunk_at = 0.0

    @property
    def frames_seen(self) -> int:
        stats = self._scanner.tally.stats
        return stats.frames_received + stats.frames_failed

    def airtime(self, wire_bytes: int) -> float:
        """At the pace of the latest frame. 0 if that came in one piece."""
        return wire_bytes * self.frame_seconds / self.frame_bytes if self.frame_bytes else 0.0

    def on_chunk(self, count: int, now: float) -> float:
        """Call before scanning it. Returns the seconds that the chunk spent carrying a frame."""
        elapsed, self._chunk_at = now - self._chunk_at, now
        scanner, self.headless_seconds = self._scanner, 0.0
        unexplained = scanner.tally.stats.wire_bytes_received - scanner.good_until
        if unexplained <= 0:
            self.frame_bytes, self.frame_seconds = 0, 0.0
            return 0.0
        # A trickle of noise into a frame that was cut off must count for next to nothing.
        seconds = min(elapsed, self._timing.longest_airtime(count))
        if not scanner.mid_frame:
            self.frame_bytes, self.frame_seconds = 0, 0.0
            self.headless_seconds = seconds * (unexplained < self._longest_frame)
            return 0.0
        self.frame_bytes += count
        self.frame_seconds += seconds
        return seconds
