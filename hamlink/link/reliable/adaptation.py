"""Picks the code and frame size with the best expected goodput.

The receiver reports the bit error rate it sees, and how many frames came garbled. The sender
knows which were lost. From these it keeps two figures:

- The bit error rate to plan for: the reported one, times a factor that moves until garbled
  frames are as common as the binomial formula predicts. The factor is what finds the way when no
  frame arrives to be measured, or when errors come in bursts and the formula does not fit.
- The chance per wire byte that a frame vanishes instead, to a full buffer or a dropped packet.
  No code helps against that, but shorter frames do.
"""

from functools import lru_cache
from math import exp, inf, log, log1p

from ...config import LinkConfig
from ...framing.layered import LayeredShape
from ...framing.shape import Shape
from .noise import MEMORY_SECONDS, from_level, to_level
from .plans import Plan, best_plan
from .recovery import Fate, Sent

_QUIET, _HOPELESS = 2e-5, 7e-2  # beyond these bit error rates the choice no longer changes
_QUIET_LEVEL = to_level(_QUIET)
_FACTOR_STEP = 0.2  # in nepers, for a frame whose fate is a complete surprise
_UNLIKELY, _HURRY = 1e-4, 5  # a run this unlikely is a new line, and steps grow this much
_SLOW_FRAME_SECONDS = 5.0  # in such a run, a loss that took longer to learn of counts for more
_FACTOR_RANGE = log(1 / 16), log(_HOPELESS / _QUIET)
_SURE_MARKER = 0.9
_FRAME_MEMORY = 48
_FRAMES_PER_REPORT = 12
# Layers fail so steeply that a loss calls for a small step, and no run of arrivals is a surprise.
_LAYERED_STEP, _LAYERED_FADE = 0.25, 0.85


class Planner:
    def __init__(self, config: LinkConfig, max_payload: int, layers: bool, heard: float) -> None:
        """`heard` is the bit error rate that the handshake has shown the other way, or 0."""
        self._layers = layers
        self._config = config
        self._max_payload = max_payload
        self._reported = _QUIET
        self._log_factor = 0.0
        self._run_odds = 1.0  # of the present run of like fates, if our figures were right
        self._run_arrived = True
        self._level_now = 0
        self._news: list[tuple[Sent, Fate]] = []
        self._frames = self._vanished = self._exposed_bytes = 0.0
        self._aged_at = -inf
        self.plan = Plan(max_payload, config.data_bits)
        if (start := config.expected_ber) is not None or (start := heard * config.adaptive):
            self._reported = max(_QUIET, start)
            self.plan = best_plan(self._level(), to_level(0), max_payload, layers, config)

    def on_report(
        self, noise: int, outcomes: list[tuple[Sent, Fate]], lost: int, now: float
    ) -> None:
        """Learn from an acknowledgement, and the data frames that it settled."""
        config = self._config
        if not config.adaptive:
            return
        # On a quiet line nothing changes, so good news is saved up, and a sample of it will do.
        self._news += outcomes
        quiet = min(self._level_now, noise) >= _QUIET_LEVEL
        if quiet and not lost and len(self._news) < _FRAMES_PER_REPORT:
            return
        outcomes, self._news = self._news, []
        if quiet and not lost:
            del outcomes[:-_FRAMES_PER_REPORT]
        if noise:
            before, self._reported = self._reported, max(_QUIET, from_level(noise))
            if self._log_factor > 0 and self._reported > before:  # the factor had stood in for this
                self._log_factor = max(0, self._log_factor - log(self._reported / before))
        # A long report is averaged, or its last few frames would decide for all the next.
        weight = min(1, _FRAMES_PER_REPORT / len(outcomes))
        self._fade(exp((self._aged_at - now) / MEMORY_SECONDS))
        self._aged_at = now
        for sent, fate in outcomes:
            self._count_vanished(sent, fate, weight)
            if fate is not Fate.VANISHED:
                seconds = (now - sent.made_at) / len(outcomes)
                self._move_factor(sent.shape, fate is Fate.ARRIVED, weight, seconds)
        self._level_now = self._level()
        levels = self._level_now, to_level(self._vanish_rate())
        self.plan = best_plan(*levels, self._max_payload, self._layers, config)

    def _count_vanished(self, sent: Sent, fate: Fate, weight: float) -> None:
        self._fade(1 - weight / _FRAME_MEMORY)
        self._frames += weight
        self._vanished += weight * (fate is Fate.VANISHED)
        self._exposed_bytes += weight * sent.wire_bytes

    def _move_factor(self, shape: Shape, arrived: bool, weight: float, seconds: float) -> None:
        survival = _survival(shape, self._level())
        if arrived != self._run_arrived:
            self._run_odds, self._run_arrived = 1.0, arrived
        self._run_odds *= survival if arrived else 1 - survival
        surprise = survival - arrived
        if self._run_odds < _UNLIKELY:
            # Losses show only that the code is too weak, not by how much. So go too far: frames
            # then arrive, and the receiver can measure them.
            surprise = _HURRY * (surprise if arrived else max(1, seconds / _SLOW_FRAME_SECONDS))
        elif isinstance(shape, LayeredShape):
            surprise *= _LAYERED_STEP
            self._log_factor *= _LAYERED_FADE ** (weight * arrived)
        low, high = _FACTOR_RANGE
        self._log_factor = min(high, max(low, self._log_factor + weight * _FACTOR_STEP * surprise))

    def _fade(self, keep: float) -> None:
        self._frames *= keep
        self._vanished *= keep
        self._exposed_bytes *= keep

    def _vanish_rate(self) -> float:
        """Per wire byte. When nearly all frames vanish, each would have done so several times."""
        hits_per_frame = -log1p(-self._vanished / (self._frames + 0.5))
        return hits_per_frame * self._frames / self._exposed_bytes

    def _level(self) -> int:
        return to_level(min(_HOPELESS, self._reported * exp(self._log_factor)))


def blame_noise(sent: Sent, fate: Fate, noise: int) -> Fate:
    """Heavy noise takes the markers too, so a frame that it has garbled seems to have vanished."""
    if noise and sent.shape.marker_survival(from_level(noise)) < _SURE_MARKER:
        return Fate.GARBLED
    return fate


@lru_cache(256)
def _survival(shape: Shape, level: int) -> float:
    return shape.body_survival(from_level(level))
