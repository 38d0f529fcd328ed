"""Gathers the evidence of losses across acknowledgements, for `losses.explain` to judge."""

from collections import Counter, deque
from math import gcd, inf
from statistics import median_low

from ...packets import unwrap
from ..packets import MAX_PACKET_BYTES, MIN_PACKET_BYTES, Report
from ..recovery import Outcome, Sent, Settled
from .losses import Loss

SMALLEST_BUFFER_BYTES = 64
# Tuned by tools/equipment.py. On a clean line, two frames in a row are a surprise.
_SHARE_GAIN, _LEAST_USUAL_SHARE, _SURPRISING_CHANCE = 1 / 32, 0.05, 0.003
_GAP_MEMORY, _CANDIDATE_GAPS = 16, 6
_LEAST_EARLY_BYTES = 24
_LEAST_GAPS, _AGREEMENT = 2, 0.7  # a packet size must divide so many gaps, and this share of all


class LossRecord:
    def __init__(self) -> None:
        self.gap_bytes = 0
        """How many wire bytes went missing between the last two reports."""
        self.frames_in_a_row = 0
        """How many data frames have been lost, for any cause, since one arrived."""
        self.losing_since = inf
        self.long_frames_arrive = False
        self._starved_rounds = self._run = 0
        self._erased_share = 0.0  # of all data frames, of late
        self._missing_bytes: int | None = None  # in all, modulo 2**16
        self._missing_share: float | None = None  # of the bytes of the frames that were erased
        self._erased_bytes = 0  # since the last report

    def on_ack(self, settled: Settled, report: Report | None, now: float) -> Loss | None:
        """Return what the acknowledgement shows of erased data frames, if there were any."""
        usual_share = max(self._erased_share, _LEAST_USUAL_SHARE)
        erased: list[Sent] = []
        polls = longest_run = arrived = lost = 0
        for sent, outcome in settled:
            size, is_erased = sent.shape.wire_bytes, outcome is Outcome.ERASED
            self._erased_bytes += size * is_erased
            if not sent.has_data:
                polls += is_erased
                continue
            self._run = self._run + 1 if is_erased else 0
            self._erased_share += _SHARE_GAIN * (is_erased - self._erased_share)
            if is_erased:
                erased.append(sent)
                longest_run = max(longest_run, self._run)
            if outcome is Outcome.ARRIVED:
                arrived += 1
                self.long_frames_arrive |= size > SMALLEST_BUFFER_BYTES
            else:
                lost += 1
        if arrived:
            self.frames_in_a_row, self._starved_rounds, self.losing_since = 0, 0, inf
        elif lost:
            self.frames_in_a_row += lost
            self._starved_rounds += 1
            self.losing_since = min(self.losing_since, now)
        self.gap_bytes = self._measure_gap(report, settled[-1][0]) if report else 0
        if not erased:
            return None
        wire_bytes, share = sum(sent.shape.wire_bytes for sent in erased), self._missing_share
        return Loss(
            frames=len(erased),
            wire_bytes=wire_bytes,
            # Without a report of its own, a loss is taken to be like the last.
            missing_bytes=None if share is None else round(share * wire_bytes),
            last_sent_at=erased[-1].sent_at,
            longest_run=longest_run,
            is_surprising=usual_share**longest_run < _SURPRISING_CHANCE,
            polls=polls,
            starved_rounds=self._starved_rounds,
            long_frames_arrive=self.long_frames_arrive,
        )

    def _measure_gap(self, report: Report, last: Sent) -> int:
        before, self._missing_bytes = self._missing_bytes, last.total_bytes - report.wire_bytes
        erased, self._erased_bytes = self._erased_bytes, 0
        gap = unwrap(self._missing_bytes - (before or 0), erased // 2, 16)
        if erased:
            self._missing_share = min(1.0, max(0, gap) / erased)
        return 0 if before is None else gap  # the peer may have missed hellos before the first


class PacketSize:
    """A modem loses whole packets, so their size is the common divisor of the gaps."""

    def __init__(self) -> None:
        self._gaps: deque[int] = deque(maxlen=_GAP_MEMORY)

    @property
    def typical_gap(self) -> int:
        return median_low(self._gaps) if self._gaps else 0

    def on_gap(self, missing_bytes: int, known: int) -> int:
        """Return the largest size that divides most of the recent gaps, or else 0.

        Until there are many, a `known` size stands if it does so, since a few may all be even.
        """
        if missing_bytes < MIN_PACKET_BYTES:
            return 0
        self._gaps.append(missing_bytes)
        common = [size for size, _ in Counter(self._gaps).most_common(_CANDIDATE_GAPS)]
        sizes = sorted({gcd(a, b) for a in common for b in common}, reverse=True)
        # The gaps of short packets are of any size, and a few of them may share a small factor.
        is_sure = len(self._gaps) == _GAP_MEMORY
        least = MIN_PACKET_BYTES if is_sure else max(_LEAST_EARLY_BYTES, known // 8)
        needed = max(_LEAST_GAPS, _AGREEMENT * len(self._gaps))
        for size in sizes if is_sure else (known, *sizes):
            divided = sum(not gap % size for gap in self._gaps) if size else 0
            if least <= size <= MAX_PACKET_BYTES and divided >= needed:
                return size
        return 0
