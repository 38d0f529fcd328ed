"""Slows down for a small buffer somewhere on the way: in a modem, or in the receiver.

Bytes that find such a buffer full are dropped. While we send faster than it drains, frames vanish
one after another until we pause, whereas noise spares some that come right behind a lost one. So
a run of vanished frames cuts the pace, and each round trip without one raises it by a larger
step, until it is dropped. Once a cut has cured the losses, noise is no longer blamed for the next.
"""

from math import inf

from .noise import from_level
from .recovery import Fate, Sent
from .timing import Timing

_RUN_FRAMES = 3
_GOOD_REPORTS = 2  # end a run; one does not, since frames after a pause find the buffer empty
_CUT = 0.7
_STEP = 0.003  # each round since a cut raises the pace by this much more than the one before
_FIRST_STEP = 0.25  # the first cut is a guess, and may be far too deep
_SLOW_ROUND_SECONDS = 2.0  # a longer round counts as several, so that no pace lasts for minutes
_MOST_ROUNDS = 5
_NOISE_EXPLAINS = 4  # lost frames, for each that arrives right behind one
_NOISE_RAISE = 1.5
_CURED_FRAMES = 8  # if so many arrive after a cut, it was a buffer, and so are the next losses
_CREDIT = 8  # vanished frames that noise may explain in advance
_SURE_MARKER = 0.9
_FASTEST = 2e6  # bytes a second; beyond this the pacer's lead is larger than any small buffer


class Throttle:
    def __init__(self, timing: Timing) -> None:
        self.rate = inf
        """Wire bytes a second."""
        self._timing = timing
        self._cut_at = self._round_began_at = -inf
        self._judged_from = -inf  # frames made before this say nothing of the present pace
        self._step = 0.0
        self._run: list[Sent] = []
        self._good_reports = 0  # since a frame last vanished
        self._credit = 0
        self._frames_to_cure = inf
        self._last_vanished: Sent | None = None  # if the latest frame did

    @property
    def is_watching(self) -> bool:
        """If not, a report with no loss in it changes nothing."""
        return bool(self.rate < inf or self._run or self._last_vanished)

    def on_outage(self, now: float) -> None:
        """Polls have vanished too, though each follows a pause. No buffer is to blame for that."""
        self._run.clear()
        self._judged_from = now

    def on_report(self, noise: int, outcomes: list[tuple[Sent, Fate]], now: float) -> None:
        """Learn from the data frames that one acknowledgement settled."""
        # An outage ends in one long run, so it takes a second report to begin throttling.
        convincing = bool(self._run) or self.rate < inf
        self._good_reports += 1
        noisy = False
        for sent, fate in outcomes:
            if sent.made_at < self._judged_from:
                continue
            vanished = fate is Fate.VANISHED and not _hides_markers(noise, sent)
            lost, self._last_vanished = self._last_vanished, sent if vanished else None
            if not (cured := self._frames_to_cure == 0):
                self._frames_to_cure = inf if vanished else self._frames_to_cure - 1
            if vanished:
                if self._credit:
                    self._credit -= 1
                else:
                    self._run.append(sent)
                self._good_reports = 0
            elif lost and not cured and sent.made_at - lost.left_at < self._timing.pause:
                self._credit = min(_CREDIT, self._credit + max(0, _NOISE_EXPLAINS - len(self._run)))
                del self._run[:_NOISE_EXPLAINS]
                noisy = True
            elif self.rate < inf and not self._run and sent.made_at >= self._round_began_at:
                self._on_good_round(now)
        if noisy and len(self._run) < _RUN_FRAMES:
            self._raise(_NOISE_RAISE)
        elif self._good_reports >= _GOOD_REPORTS:
            self._run.clear()
        elif convincing and len(self._run) >= _RUN_FRAMES and not self._good_reports:
            self._cut(now)

    def _on_good_round(self, now: float) -> None:
        rounds = min(max(1, (now - self._round_began_at) / _SLOW_ROUND_SECONDS), _MOST_ROUNDS)
        self._round_began_at = now
        self._step += rounds * _STEP
        self._raise(1 + rounds * self._step)

    def _raise(self, factor: float) -> None:
        self.rate *= factor
        if self.rate >= min(_FASTEST, self._timing.stated_rate):
            self.rate = self._frames_to_cure = inf

    def _cut(self, now: float) -> None:
        # A cut that has brought no good round was too timid.
        factor = _CUT if self._round_began_at > self._cut_at else _CUT**2
        self._step = 0.0
        if self.rate == inf:
            seconds = max(now - self._run[0].made_at, self._timing.exchange)
            offered = sum(sent.wire_bytes for sent in self._run) / seconds
            self.rate = min(max(offered, self._timing.rate.best), self._timing.stated_rate)
            factor, self._step = _CUT, _FIRST_STEP
        self.rate = max(factor * self.rate, self._timing.safe_rate)
        self._cut_at = self._round_began_at = self._judged_from = now
        self._last_vanished, self._frames_to_cure, self._credit = None, _CURED_FRAMES, 0
        self._run.clear()


def _hides_markers(noise: int, sent: Sent) -> bool:
    """Heavy noise takes the markers too, so a frame that it has garbled seems to have vanished."""
    return noise > 0 and sent.shape.marker_survival(from_level(noise)) < _SURE_MARKER
