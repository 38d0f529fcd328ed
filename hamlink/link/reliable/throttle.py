"""Slows down for a small buffer somewhere on the way: in a modem, or in the receiver.

Bytes that find such a buffer full are dropped. While we send faster than it drains, frames vanish
one after another until we pause, whereas noise spares some that come right behind a lost one. So
a run of vanished frames cuts the pace, and each round trip without one raises it by a larger
step, until it holds nothing back and is dropped.
"""

from math import inf

from .recovery import Fate, Sent
from .timing import Timing

_RUN_FRAMES = 3
_GOOD_REPORTS = 2  # end a run; one does not, since frames after a pause find the buffer empty
_CUT = 0.7
_STEP = 0.003  # each round since a cut raises the pace by this much more than the one before
_FIRST_STEP = 0.25  # the first cut is a guess, and may be far too deep
_LONGEST_ROUND_SECONDS = 2.0  # a longer one counts as several, so that no pace lasts for minutes
_NOISE_RAISE = 1.5
_UNUSED = 8  # a pace this far above the delivery rate is dropped
_LEAST_BYTES = 32  # in an exchange; any line carries that, since two control frames are longer


class Throttle:
    def __init__(self, timing: Timing) -> None:
        self.rate = inf
        """Wire bytes a second."""
        self._timing = timing
        self._cut_at = self._round_began_at = -inf
        self._step = 0.0
        self._run: list[Sent] = []
        self._good_reports = 0  # since a frame last vanished
        self._last_vanished: Sent | None = None  # if the latest frame did

    def on_report(self, outcomes: list[tuple[Sent, Fate]], now: float) -> None:
        """Learn from the data frames that one acknowledgement settled."""
        # An outage ends in one long run, so it takes a second report to begin throttling.
        convincing = bool(self._run) or self.rate < inf
        self._good_reports += 1
        for sent, fate in outcomes:
            if sent.made_at < self._cut_at:
                continue
            lost, self._last_vanished = self._last_vanished, sent if fate is Fate.VANISHED else None
            if fate is Fate.VANISHED:
                self._run.append(sent)
                self._good_reports = 0
            elif lost and sent.made_at - lost.left_at < self._timing.pause:
                self._run.clear()
                self._raise(_NOISE_RAISE)
            elif self.rate < inf and not self._run and sent.made_at >= self._round_began_at:
                self._on_good_round(now)
        if self._good_reports >= _GOOD_REPORTS:
            self._run.clear()
        elif convincing and len(self._run) >= _RUN_FRAMES and not self._good_reports:
            self._cut(now)

    def _on_good_round(self, now: float) -> None:
        rounds = max(1, (now - self._round_began_at) / _LONGEST_ROUND_SECONDS)
        self._round_began_at = now
        self._step += rounds * _STEP
        self._raise(1 + rounds * self._step)

    def _raise(self, factor: float) -> None:
        self.rate *= factor
        if self.rate > _UNUSED * max(self._timing.rate.best, self._least_rate):
            self.rate = inf

    def _cut(self, now: float) -> None:
        self._step = 0.0
        if self.rate == inf:
            seconds = max(now - self._run[0].made_at, self._timing.exchange)
            self.rate = sum(sent.wire_bytes for sent in self._run) / seconds
            self._step = _FIRST_STEP
        self.rate = max(_CUT * self.rate, self._least_rate)
        self._cut_at = self._round_began_at = now
        self._last_vanished = None
        self._run.clear()

    @property
    def _least_rate(self) -> float:
        return _LEAST_BYTES / self._timing.exchange
