"""Rate control: the pace at which a sender writes.

The pace is the port's rate until the line shows that it is slower: by overflowing, or by the
rhythm of a radio's packets. From then on the one-way delay steers it, as in RFC 6817 (LEDBAT).
With no queue, the pace rises in steps that double. A queue that has grown says by how much the
pace is too high; it is cut by that much, and a pause drains the queue. Noise, lost packets and
fades never slow it.

Where a method takes `least`, that is a rate which the line certainly carries.
"""

from enum import Enum, auto
from math import inf
from typing import NamedTuple

from ..pacing import Pace
from .channel.losses import Load
from .packets import MAX_PACKET_BYTES, Rhythm
from .path.estimators import QueueDelay
from .recovery import Outcome, Sent, Settled

_FASTEST = 2e6  # derived: beyond this rate, one write is larger than any small buffer
_CLOCK_SECONDS = 0.002  # derived: each of two clocks is read to a millisecond

# The rest are tuned by tools/equipment.py and `tools/lines.py buffers`.
_SLOWER_THAN_PORT = 0.95  # a radio's rhythm must be below this share of the port's rate to count
_JITTERS = 3  # a delay of so many times the jitter may be no queue
_CERTAIN_QUEUE = 3  # one sample is enough if it is this many times too long
_LEAST_ROUND_WRITES = 3
_LONG_ROUND_WRITES, _LONG_ROUND_SECONDS = 32, 2.0  # the smallest step is judged when both are over
_SLOW_ROUND_SECONDS = 4.0  # after a longer round the step triples, so that no pace lasts minutes
# The first rise from a rate that the peer measured, from a guess, and from no idea at all:
_MEASURED_STEP, _GUESSED_STEP, _LARGEST_STEP = 0.03, 0.1, 1.0
_SOUNDINGS = 2
_BACK_OFF = 0.97
_HOPELESS_ROUNDS, _DEEP_BACK_OFF = 3, 0.7


class Reaction(Enum):
    """What the sender must do about a change of pace, besides passing it on."""

    NONE = auto()
    PAUSE = auto()
    """Wait for `pause_seconds`, until a queue of known length has gone."""
    DRAIN = auto()
    """Empty the line and time it anew, since the queue's length is not known."""


class Change(NamedTuple):
    reason: str
    reaction: Reaction = Reaction.NONE
    pause_seconds: float = 0.0


class RateControl:
    def __init__(self, port_rate: float) -> None:
        self.pace = Pace(port_rate)
        self.is_paced = False
        """The pace is below the port's rate."""
        self.cut_at = -inf
        """Frames that were sent before this went faster than the line."""
        self._port_rate = port_rate
        self._port_is_proven = False  # the pace has risen to the port's rate by steps
        self._changed_at = -inf  # frames that were sent before this say nothing of the pace
        self._safe_rate = 0.0  # the last pace that went through a whole round with no queue
        self._step = 0.0  # the next rise, as a share of the pace
        self._round_bytes = self._soundings = 0
        self._proven_burst_bytes = 0  # so many were sent at the port's rate, and arrived
        self._rate_before_queue = 0.0  # 0 unless the last change was a cut for a queue

    @property
    def untried_share(self) -> float:
        """The share of the pace that is above any pace known to be safe."""
        if not self.is_paced:
            return 0.0
        if not self._safe_rate:
            return _MEASURED_STEP
        return 1 - self._safe_rate / self.pace.bytes_per_second

    def queue_limit(self, queue: QueueDelay) -> float:
        """Return the longest delay that is no queue: half a write, and the jitter."""
        rate = self.pace.bytes_per_second
        write_seconds = self.pace.write_bytes / rate if rate < inf else 0.0
        return write_seconds / 2 + _JITTERS * queue.jitter_seconds + _CLOCK_SECONDS

    def has_no_queue(self, queue: QueueDelay) -> bool:
        """Return whether the pace is known to keep the bottleneck's queue short."""
        is_watched = self.pace.bytes_per_second < inf and queue.base < inf
        return is_watched and (self.is_paced or queue.seconds < self.queue_limit(queue))

    def load(self, line_rate: float, is_reported: bool, queue: QueueDelay) -> Load:
        """Return how hard the line is being driven, given the rate that it seems to have."""
        rate = self.pace.bytes_per_second
        return Load(
            pace=rate,
            line_rate=line_rate,
            rate_is_reported=is_reported,
            is_steered=self.is_paced or self._port_is_proven,
            # With no pace, the window keeps a queue on purpose.
            has_queue=rate < inf and queue.seconds > 2 * self.queue_limit(queue),
            untried_share=self.untried_share,
            packet_bytes=self.pace.packet_bytes,
            cut_at=self.cut_at,
        )

    # Finding the line

    def on_radio(self, rhythm: Rhythm, has_queued: bool, now: float) -> Change | None:
        """Our bytes have queued, or else overflowed, and came out in packets at this rate."""
        is_steered = self.is_paced or self._port_is_proven
        if (self.is_paced and self.pace.packet_bytes) or (is_steered and not has_queued):
            return None
        if rhythm.bytes_per_second > _SLOWER_THAN_PORT * self._port_rate:
            return None
        self._cut(Pace(*rhythm), _MEASURED_STEP, now)
        return Change("the rhythm shows a radio", Reaction.DRAIN)

    def on_packet_size(self, packet_bytes: int) -> Change | None:
        """Gaps come in this size. Below the port's rate, that may be the size of our own writes."""
        is_own = self.is_paced and 3 * packet_bytes > self.pace.burst_bytes
        if not packet_bytes or packet_bytes == self.pace.packet_bytes or is_own:
            return None
        self.pace = self.pace._replace(packet_bytes=packet_bytes)
        return Change("the gaps show the size of the modem's packets")

    def on_overflow(self, load: Load, starved_rounds: int, least: float, now: float) -> Change:
        (rate, packet_bytes, _), line_rate, step = self.pace, load.line_rate, 0.0
        is_unexplained = not self.is_paced and line_rate > _SLOWER_THAN_PORT * rate
        if is_unexplained and load.rate_is_reported and self._soundings < _SOUNDINGS:
            # Only a burst at the port's rate shows a radio's packets, so give it another chance.
            self._soundings += 1
            self._cut(self.pace, 0.0, now)
            return Change("a buffer overflowed, and the rhythm is unclear", Reaction.DRAIN)
        if not self.is_paced or 0 < line_rate < rate / 2:
            rate = max(line_rate, 2 * least)
            step = _MEASURED_STEP if load.rate_is_reported else _GUESSED_STEP
            step = step if line_rate else _LARGEST_STEP
        elif starved_rounds >= _HOPELESS_ROUNDS:  # our writes may be too long as well
            rate, packet_bytes = _DEEP_BACK_OFF * rate, 0
            self._proven_burst_bytes //= 4
        elif load.rate_is_reported and self._safe_rate < line_rate < rate:
            rate = _BACK_OFF * line_rate
        else:
            rate = _BACK_OFF * (self._safe_rate or rate)
        rate = min(max(rate, least), _BACK_OFF * min(self._port_rate, _FASTEST))
        burst_bytes = min(self._proven_burst_bytes // 2, MAX_PACKET_BYTES)
        self._cut(Pace(rate, packet_bytes, burst_bytes), step, now)
        return Change("a buffer overflowed", Reaction.DRAIN)

    # Following it

    def on_settled(self, settled: Settled) -> None:
        """Note how long a burst may be; or, below the port's rate, how far the round has got."""
        for sent, outcome in settled:
            if sent.sent_at <= self._changed_at:
                continue
            if not self.is_paced:
                if outcome is Outcome.ARRIVED and sent.burst_bytes > self._proven_burst_bytes:
                    self._proven_burst_bytes = sent.burst_bytes
            elif sent.burst_bytes > self.pace.write_bytes:  # so the pace held it back
                self._round_bytes += sent.shape.wire_bytes

    def steer(self, queue: QueueDelay, last: Sent, least: float, now: float) -> Change | None:
        """Judge the pace by the queue that `last`, the newest frame to arrive, has met."""
        if not (self.is_paced and last.has_data and last.sent_at > self._changed_at):
            return None
        rate, limit = self.pace.bytes_per_second, self.queue_limit(queue)
        long_round = max(_LONG_ROUND_WRITES * self.pace.write_bytes / rate, _LONG_ROUND_SECONDS)
        if queue.lasting_seconds > limit or queue.seconds > _CERTAIN_QUEUE * limit:
            # The queue grew since the pace changed, or since the burst began; and no faster than
            # the last step can explain.
            seconds = min(last.left_at - self._changed_at, last.burst_bytes / rate)
            excess = queue.seconds / max(seconds, limit / max(self._step, limit / long_round))
            return self._on_queue(queue.seconds, excess, now - last.left_at, least, now)
        if queue.seconds > limit:
            return None
        self._rate_before_queue = 0.0
        # A round lasts until a step like the next would have shown as a queue.
        seconds = self._round_bytes / rate
        step = max(self._step, limit / 2 / max(seconds, long_round))
        has_writes = self._round_bytes >= _LEAST_ROUND_WRITES * self.pace.write_bytes
        is_clear = queue.seconds <= limit / 2 or seconds >= 2 * long_round
        if has_writes and is_clear and step * seconds >= limit / 2:
            return self._raise(step, seconds, now)
        return None

    def on_timed(self, base_rise: float, queue: QueueDelay, now: float) -> Change | None:
        """The empty line has been timed. If its delay rose, the last cuts were for no queue."""
        if not self._rate_before_queue or base_rise <= self.queue_limit(queue) / 2:
            return None
        self._set_rate(self._rate_before_queue, now)
        self._rate_before_queue = self._step = 0.0
        return Change("the path has become longer")

    def _raise(self, step: float, round_seconds: float, now: float) -> Change:
        growth = 3 if round_seconds > _SLOW_ROUND_SECONDS else 2
        self._safe_rate, self._step = self.pace.bytes_per_second, min(growth * step, _LARGEST_STEP)
        rate = self._safe_rate * (1 + min(step, _LARGEST_STEP))
        if rate >= min(self._port_rate, _FASTEST):
            rate, self._port_is_proven = self._port_rate, True
        self._set_rate(rate, now)
        return Change("no queue")

    def _on_queue(
        self, queue_seconds: float, excess: float, since_seconds: float, least: float, now: float
    ) -> Change:
        rate, is_second = self.pace.bytes_per_second, bool(self._rate_before_queue)
        self._rate_before_queue = self._rate_before_queue or rate
        self._safe_rate = max(min(least, rate), rate / (1 + excess))
        self._step = min(excess / 8, _MEASURED_STEP)  # a cut for a mere stall is soon made good
        self._set_rate(self._safe_rate, now)
        reason = f"a queue of {queue_seconds:.3f} s"
        if is_second or excess > 1:
            return Change(reason, Reaction.DRAIN)
        return Change(reason, Reaction.PAUSE, queue_seconds + excess * since_seconds)

    def _cut(self, pace: Pace, step: float, now: float) -> None:
        self._safe_rate = self._rate_before_queue = 0.0
        self.pace, self._step, self.cut_at, self._port_is_proven = pace, step, now, False
        self._set_rate(pace.bytes_per_second, now)

    def _set_rate(self, rate: float, now: float) -> None:
        self.pace, self.is_paced = self.pace._replace(bytes_per_second=rate), rate < self._port_rate
        self._changed_at, self._round_bytes = now, 0
