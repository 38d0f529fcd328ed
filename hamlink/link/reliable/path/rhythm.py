"""Reads a modem's rate and packet size from the times at which its bytes arrive.

This is packet-train dispersion, as in Dovrolis, Ramanathan and Moore, "Packet-dispersion
techniques and a capacity-estimation methodology" (2004). A modem with a backlog sends full packets
back to back, and hands each to the port faster than it took to cross. So the bytes come in lumps
of one packet, at the line's true rate, whether or not they form frames.
"""

from array import array
from collections import Counter
from itertools import pairwise
from math import inf

from ..packets import MAX_PACKET_BYTES, MIN_PACKET_BYTES, Rhythm

_MOST_CHUNKS = 512  # bounds the memory and the work
# Tuned by tools/equipment.py:
_LEAST_NEW_BYTES = 128  # with fewer, the last measurement still stands
_JITTER_SECONDS = 0.004  # a shorter pause may be the work of the host
_LONGEST_BATCH_SECONDS = 0.02  # of a USB adapter
RECENT_BYTES, _RECENT_CHUNKS = 3000, 24  # a measurement looks back until it has both
_COVERAGE = 0.5  # this share of the packets must have a pause at each end
_CANDIDATE_SIZES = 6
_LOST_PACKET_STRETCH = 1.5  # an interval that is this much too long had a lost packet in it

_Chunk = tuple[float, int]
"""When a chunk arrived, and how many bytes had arrived with it in all."""
_Step = tuple[float, int]
"""The seconds and the bytes from one chunk to the next."""


class RhythmMeter:
    def __init__(self, port_rate: float) -> None:
        self._port_rate = port_rate
        self._times, self._totals = array("d"), array("q")
        self._last: Rhythm | None = None

    def on_chunk(self, total_bytes: int, now: float) -> None:
        if self._times and (now <= self._times[-1] or total_bytes == self._totals[-1]):
            self._totals[-1] = total_bytes
            return
        if len(self._times) == _MOST_CHUNKS:
            del self._times[: _MOST_CHUNKS // 4], self._totals[: _MOST_CHUNKS // 4]
        self._times.append(now)
        self._totals.append(total_bytes)

    def skip(self) -> None:
        """Leave the bytes so far out of the next measurement, as those of a poll must be."""
        del self._times[:], self._totals[:]

    def forget(self) -> None:
        """The sender had no backlog, so the pauses so far were its own."""
        self.skip()
        self._last = None

    def measure(self, until_bytes: int) -> Rhythm | None:
        """Return the rhythm of the last bytes before this count."""
        chunks = [c for c in zip(self._times, self._totals, strict=True) if c[1] <= until_bytes]
        if chunks and chunks[-1][1] - chunks[0][1] >= _LEAST_NEW_BYTES:
            recent = sum(total > chunks[-1][1] - RECENT_BYTES for _, total in chunks)
            self._last = find_rhythm(chunks[-max(recent, _RECENT_CHUNKS) :], self._port_rate)
        return self._last


def find_rhythm(chunks: list[_Chunk], port_rate: float) -> Rhythm | None:
    """Return None if there are too few chunks to tell."""
    if len(chunks) < 2:
        return None
    steps = _steps(chunks)
    grain = max(_JITTER_SECONDS, min(_LONGEST_BATCH_SECONDS, *(seconds for seconds, _ in steps)))
    # The packet size is the shortest distance at which pauses recur through most of the bytes.
    pauses = {total: time for time, total in _lump_ends(chunks, port_rate)}
    totals = list(pauses)
    distances = Counter(
        b - a for skip in (1, 2) for a, b in zip(totals, totals[skip:], strict=False)
    )
    for size in sorted(size for size, _ in distances.most_common(_CANDIDATE_SIZES)):
        packets = [(pauses[a + size] - pauses[a], size) for a in totals if a + size in pauses]
        is_regular = len(packets) >= max(2, _COVERAGE * ((chunks[-1][1] - chunks[0][1]) / size - 2))
        if is_regular and MIN_PACKET_BYTES <= size <= MAX_PACKET_BYTES:
            return Rhythm(_mean_rate(packets, grain), size)
    return Rhythm(_mean_rate(steps, grain), 0)


def _steps(chunks: list[_Chunk]) -> list[_Step]:
    return [(t1 - t0, b - a) for (t0, a), (t1, b) in pairwise(chunks)]


def _lump_ends(chunks: list[_Chunk], port_rate: float) -> list[_Chunk]:
    """Return the chunks after which the port stood idle."""
    steps = _steps(chunks)
    byte_seconds = sorted(seconds / size for seconds, size in steps)[len(steps) // 4]
    byte_seconds = min(byte_seconds, 1 / port_rate) if port_rate < inf else byte_seconds
    idle = [seconds - size * byte_seconds for seconds, size in steps]
    if not (pauses := sorted(seconds for seconds in idle if seconds > _JITTER_SECONDS)):
        return []
    # The short pauses are the host's, and a few very long ones are lost packets.
    least = max(_JITTER_SECONDS, pauses[len(pauses) * 2 // 3] / 3)
    return [chunk for chunk, seconds in zip(chunks, idle, strict=False) if seconds > least]


def _mean_rate(steps: list[_Step], grain_seconds: float) -> float:
    """Return the mean rate, without the intervals in which packets were lost or nobody sent."""
    byte_seconds = sorted(seconds / size for seconds, size in steps)[len(steps) // 5]
    byte_seconds *= _LOST_PACKET_STRETCH
    kept = [(t, size) for t, size in steps if t <= size * byte_seconds + grain_seconds]
    return sum(size for _, size in kept) / sum(seconds for seconds, _ in kept)
