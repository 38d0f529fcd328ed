"""Picks the code and frame size with the best expected goodput.

The receiver reports the bit error rate it sees, and how many frames came garbled. The sender
knows which were lost. It plans for the reported rate, and corrects that in three ways:

- A *factor* on the rate moves until garbled frames are as common as predicted. It finds the way
  when no frame arrives to be measured. Plain and layered frames each have their own, since a burst
  that is too much for one may be nothing to the other.
- A frame may vanish instead, to a full buffer or a dropped packet. No code helps against that, but
  shorter frames do, so it is kept as a chance per wire byte.
- So is the loss of a layered frame that the reported rate does not explain, which is a long burst.
"""

from functools import lru_cache
from math import exp, inf, log, log1p

from ...config import LinkConfig
from ...framing.layered import LayeredShape
from ...framing.shape import Shape
from .noise import MEMORY_SECONDS, from_level, to_level
from .plans import Plan, best_layered_plan, best_plain_plan
from .recovery import Fate, Sent

_QUIET, _HOPELESS = 2e-5, 7e-2  # beyond these bit error rates the choice no longer changes
_QUIET_LEVEL = to_level(_QUIET)
_FACTOR_STEP = 0.2  # in nepers, for a frame whose fate is a complete surprise
_UNLIKELY, _HURRY = 1e-4, 5  # a run this unlikely is a new line, and steps grow this much
_SLOW_FRAME_SECONDS = 5.0  # in such a run, a loss that took longer to learn of counts for more
_FACTOR_RANGE = log(1 / 16), log(_HOPELESS / _QUIET)
# Layers fail so steeply that a loss calls for a small step, and no run of arrivals is a surprise.
# So each one that arrives fades their factor, and more slowly that of the unused plain frames.
_LAYERED_STEP, _LAYERED_FADE, _PLAIN_FADE = 0.25, 0.85, 0.98
_SURE_MARKER = 0.9
_FRAME_MEMORY = 48
_FRAMES_PER_REPORT = 12


class _Factor:
    def __init__(self, step: float) -> None:
        self.nepers = 0.0
        self._step = step
        self._run_odds = 1.0  # of the present run of like fates, if our figures were right
        self._run_arrived = True

    def level(self, reported: float) -> int:
        return to_level(min(_HOPELESS, reported * exp(self.nepers)))

    def on_frame(self, survival: float, arrived: bool, weight: float, seconds: float) -> None:
        if arrived != self._run_arrived:
            self._run_odds, self._run_arrived = 1.0, arrived
        self._run_odds *= survival if arrived else 1 - survival
        surprise = survival - arrived
        if self._run_odds >= _UNLIKELY:
            surprise *= self._step
        else:
            # Losses show only that the code is too weak, not by how much. So go too far: frames
            # then arrive, and the receiver can measure them.
            surprise = _HURRY * (surprise if arrived else max(1, seconds / _SLOW_FRAME_SECONDS))
        low, high = _FACTOR_RANGE
        self.nepers = min(high, max(low, self.nepers + weight * _FACTOR_STEP * surprise))

    def on_rise(self, nepers: float) -> None:
        """The reported rate has risen, and the factor had stood in for that."""
        self.nepers = min(self.nepers, max(0, self.nepers - nepers))


class _HitRate:
    """The recent chance per wire byte of something that kills a frame."""

    def __init__(self) -> None:
        self._frames = self._hits = self._bytes = 0.0

    @property
    def per_byte(self) -> float:
        """When nearly all frames are hit, each would have been hit several times."""
        hits_per_frame = -log1p(-self._hits / (self._frames + 0.5))
        return hits_per_frame * self._frames / self._bytes if self._hits else 0.0

    def on_frame(self, wire_bytes: int, hit: float, weight: float) -> None:
        self.fade(1 - weight / _FRAME_MEMORY)
        self._frames += weight
        self._hits += weight * hit
        self._bytes += weight * wire_bytes

    def fade(self, keep: float) -> None:
        self._frames *= keep
        self._hits *= keep
        self._bytes *= keep


class Planner:
    def __init__(self, config: LinkConfig, max_payload: int, layers: bool, heard: float) -> None:
        """`heard` is the bit error rate that the handshake has shown the other way, or 0."""
        self.plan = Plan(max_payload, config.data_bits)
        self._config = config
        self._max_payload = max_payload
        self._layers = layers
        self._reported = _QUIET
        self._plain, self._layered = _Factor(step=1), _Factor(_LAYERED_STEP)
        self._vanishing, self._bursts = _HitRate(), _HitRate()
        self._is_quiet = False
        self._news: list[tuple[Sent, Fate]] = []
        self._aged_at = -inf
        if (start := config.expected_ber) is not None or (start := heard * config.adaptive):
            self._reported = max(_QUIET, start)
            self._choose()

    def on_report(
        self, noise: int, outcomes: list[tuple[Sent, Fate]], lost: int, now: float
    ) -> None:
        """Learn from an acknowledgement, and the data frames that it settled."""
        if not self._config.adaptive:
            return
        # On a quiet line nothing changes, so good news is saved up, and a sample of it will do.
        self._news += outcomes
        if self._is_quiet and noise >= _QUIET_LEVEL and not lost:
            if len(self._news) < _FRAMES_PER_REPORT:
                return
            del self._news[:-_FRAMES_PER_REPORT]
        outcomes, self._news = self._news, []

        if noise:
            before, self._reported = self._reported, max(_QUIET, from_level(noise))
            if self._reported > before:
                self._plain.on_rise(log(self._reported / before))
                self._layered.on_rise(log(self._reported / before))
                self._bursts.fade(before / self._reported)
        for rate in self._vanishing, self._bursts:
            rate.fade(exp((self._aged_at - now) / MEMORY_SECONDS))
        self._aged_at = now
        # A long report is averaged, or its last few frames would decide for all the next.
        weight = min(1, _FRAMES_PER_REPORT / len(outcomes))
        for sent, fate in outcomes:
            self._vanishing.on_frame(sent.wire_bytes, fate is Fate.VANISHED, weight)
            if fate is not Fate.VANISHED:
                seconds = (now - sent.made_at) / len(outcomes)
                self._on_frame(sent.shape, fate is Fate.ARRIVED, weight, seconds)
        self._choose()

    def _on_frame(self, shape: Shape, arrived: bool, weight: float, seconds: float) -> None:
        if type(shape) is not LayeredShape:
            survival = _survival(shape, self._plain.level(self._reported))
            self._plain.on_frame(survival, arrived, weight, seconds)
            self._bursts.fade(1 - weight / _FRAME_MEMORY)
            return
        survival = _survival(shape, self._layered.level(self._reported))
        self._layered.on_frame(survival, arrived, weight, seconds)
        self._bursts.on_frame(shape.wire_bytes, 0 if arrived else survival, weight)
        if arrived:
            self._layered.nepers *= _LAYERED_FADE**weight
            self._plain.nepers *= _PLAIN_FADE**weight

    def _choose(self) -> None:
        vanishing, limits = self._vanishing.per_byte, (self._max_payload, self._config)
        level = self._plain.level(self._reported)
        choices = [best_plain_plan(level, to_level(vanishing), *limits)]
        self._is_quiet = level >= _QUIET_LEVEL
        if self._layers and not self._is_quiet:
            hits = to_level(vanishing + self._bursts.per_byte)
            choices.append(best_layered_plan(self._layered.level(self._reported), hits, *limits))
        _, self.plan = max(choices)


def blame_noise(sent: Sent, fate: Fate, noise: int) -> Fate:
    """Heavy noise takes the markers too, so a frame that it has garbled seems to have vanished."""
    if noise and sent.shape.marker_survival(from_level(noise)) < _SURE_MARKER:
        return Fate.GARBLED
    return fate


@lru_cache(256)
def _survival(shape: Shape, level: int) -> float:
    return shape.body_survival(from_level(level))
