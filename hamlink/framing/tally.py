"""Turns what the scanner finds into counters."""

from collections import deque
from dataclasses import replace

from ..stats import Stats
from .body import Decoded, Repair
from .shape import CRC_BYTES, Shape

_FAILURES_KEPT = 256


class Tally:
    def __init__(self) -> None:
        self.stats = Stats()
        self.frames_corrupted = 0
        """Failed frames that had their right length: the kind that a stronger code would save."""
        self.failed_payloads: deque[int] = deque(maxlen=_FAILURES_KEPT)
        """The sizes that the markers of the latest failed frames gave."""
        self.sampled_bits = 0
        self.sampled_errors = 0
        self.sampled_in_bursts = 0
        """Of those errors."""
        self.echo_key: int | None = None
        """Frames with this key are our own, and say nothing about the noise from the peer."""

    def snapshot(self) -> Stats:
        rate = self.sampled_errors / self.sampled_bits if self.sampled_bits else 0.0
        return replace(self.stats, bit_error_rate=rate)

    def good_frame(self, decoded: Decoded) -> None:
        stats = self.stats
        stats.frames_received += 1
        stats.bytes_received += len(decoded.payload)
        if decoded.bits_corrected or decoded.repair is not Repair.NONE:
            self._damage(decoded, 1)

    def failed_frame(self, shape: Shape) -> None:
        self.stats.frames_failed += 1
        self.failed_payloads.append(shape.data_bytes - CRC_BYTES)

    def sample(self, decoded: Decoded) -> None:
        """Let a frame whose markers were both in place add to the bit error estimate."""
        shape = decoded.shape  # if it has no parity, it arrives only when it has no error to show
        if shape.row_bytes and decoded.repair is Repair.NONE and decoded.key != self.echo_key:
            self.sampled_bits += 8 * shape.body_bytes
            self.sampled_errors += decoded.bits_corrected
            self.sampled_in_bursts += decoded.bits_in_bursts

    def sample_marker(self, errors: int, marker_bytes: int) -> None:
        """When no body can be decoded, the markers are all that shows how noisy the line is."""
        self.sampled_bits += 8 * marker_bytes
        self.sampled_errors += errors

    def was_slip(self, decoded: Decoded, tail_errors: int) -> None:
        """Recount a frame: a slip in its last rows looks like wrong bits until the tail shows."""
        self._damage(decoded, -1)
        self.stats.marker_errors -= tail_errors
        self.stats.slips_repaired += 1

    def _damage(self, decoded: Decoded, sign: int) -> None:
        stats = self.stats
        stats.bits_corrected += sign * decoded.bits_corrected
        stats.frames_corrected += sign * (decoded.bits_corrected > 0)
        stats.bursts_repaired += sign * (decoded.repair is Repair.BURST)
        stats.slips_repaired += sign * (decoded.repair is Repair.SLIP)
