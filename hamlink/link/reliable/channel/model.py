"""The model of the channel: what it does to our frames, learned from their outcomes.

Noise and erasures are estimated apart, each from the losses that were put down to it. Frames that
overflowed a buffer teach the model nothing, since the pace was at fault and not the channel.
"""

from collections import Counter
from math import exp, inf

from ..recovery import Outcome, Settled
from .damage import Damage
from .erasures import ErasureRate
from .fit import NoiseFit
from .losses import Cause, Loss

_CAUSE_MEMORIES = 3  # a cause is forgotten after this many times its memory


class ChannelModel:
    def __init__(self, expected_ber: float | None) -> None:
        self._fit = NoiseFit(expected_ber or 0.0)
        self._erasures = ErasureRate()
        self._follows_erasure = False
        self.hypotheses: tuple[Damage, ...] = () if expected_ber is None else self._fit.hypotheses
        """The likeliest damage, and perhaps a rival; nothing until there is something to go by."""

    def expect_lost_packets(self) -> None:
        """The line has shown itself to be a radio, and most of those lose packets."""
        self._erasures.expect_some()

    def on_ack(
        self,
        settled: Settled,
        loss: Loss | None,
        cause: Cause | None,
        noise: int,
        in_flight: int,
        now: float,
    ) -> None:
        """Learn from the packets that one acknowledgement settled.

        `cause` is why those that were erased were lost, and `noise` is the peer's measurement.
        """
        noisy, frames, wire_bytes, erasures = [], 0.0, 0.0, 0.0
        run_weight = 0.0
        if loss and cause is Cause.PACKET_LOSS:
            run_weight = 1 - (loss.missing_bytes or 0) / loss.wire_bytes
        for sent, outcome in settled:
            weight = run_weight if self._follows_erasure else 1.0
            is_erased = self._follows_erasure = outcome is Outcome.ERASED
            if not sent.has_data or (is_erased and cause is Cause.OVERFLOW):
                continue
            is_erasure = is_erased and cause is not Cause.NOISE
            if not is_erasure:
                noisy.append((sent, outcome))
            frames, erasures = frames + weight, erasures + weight * is_erasure
            wire_bytes += weight * (sent.shape.wire_bytes >> is_erasure)
        if frames:
            self._erasures.on_frames(frames, wire_bytes, erasures, now)
        is_refitted = bool(noisy) and self._fit.on_report(noise, noisy, in_flight, now)
        rate = self._erasures.rate
        if is_refitted or rate != (self.hypotheses[0].erasure_rate if self.hypotheses else 0):
            self.hypotheses = tuple(it._replace(erasure_rate=rate) for it in self._fit.hypotheses)


class RecentCauses:
    """Remembers why frames have been lost of late."""

    def __init__(self) -> None:
        self._weights: Counter[Cause] = Counter()
        self._last_at = self._forget_at = -inf

    def on_loss(self, cause: Cause, memory_seconds: float, now: float) -> None:
        keep = exp((self._last_at - now) / memory_seconds)
        self._weights = Counter({it: keep * weight for it, weight in self._weights.items()})
        self._weights[cause] += 1
        self._last_at, self._forget_at = now, now + _CAUSE_MEMORIES * memory_seconds

    def commonest(self, now: float) -> Cause | None:
        return self._weights.most_common(1)[0][0] if now < self._forget_at else None
