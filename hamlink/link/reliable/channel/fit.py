"""Fits a model of the noise to the outcomes of our frames, by maximum likelihood.

The receiver reports the random bit errors that it has corrected. It cannot measure frames that
failed, and says only how many kept their length. So we keep a list of hypotheses:

- the noise is just what was reported;
- the bit errors come at another rate, as when no frame with parity has got through to be measured;
- there are bursts or slips too, at some rate and of some length.

Each scores the log-likelihood of the recent outcomes, less a prior, and we plan for the best. Ties
go to the simpler hypothesis, and to shorter bursts. That is what explores: a deeper code is tried
for as long as it might pay, and if it fails too, longer bursts win.

The constants are tuned by tools/adaptation.py.
"""

from array import array
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from math import exp, inf, log, log2

from ....framing.shape import Shape
from ..recovery import Outcome, Settled
from .damage import QUIET, Damage, hit_survival
from .noise import from_level, to_level

_HOPELESS = 7e-2  # above this bit error rate, the choice of code no longer changes
_QUIET_LEVEL, _HOPELESS_LEVEL = to_level(QUIET), to_level(_HOPELESS)
_SCATTER_LEVELS = range(_HOPELESS_LEVEL, _QUIET_LEVEL, 4)
_RAREST, _COMMONEST = 2e-5, 1 / 11  # hits a byte
_HITS = [
    (from_level(level), size, slips)
    for size in (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
    for level in range(to_level(_COMMONEST), to_level(_RAREST), 4)
    for slips in (False, True)
]

# Scores are in nats. A hypothesis pays these for leaving the report, and for how far it goes.
_PRICE, _PRICE_PER_OCTAVE = 2.5, 0.3
_HIT_PRICES = [_PRICE + _PRICE_PER_OCTAVE * log2(rate / _RAREST * size) for rate, size, _ in _HITS]
_FURTHEST_BEHIND = 12.0  # so that a changed line soon shows
_RIVAL_BEHIND, _RIVAL_LENGTHS, _SHORT_BURST_BYTES = 2.5, 3, 4
# This is added to the chance of every outcome, since the model is rough and one loss proves little.
_DOUBT = 0.01
_MISJUDGED = 0.15  # the share of failed frames that pass for the other kind

# A code that shrugs off the hits hides whether they go on. So scores fade, and a cheaper one is
# tried. If that was wrong, it costs a flight.
_MEMORY_FRAMES, _MEMORY_FLIGHTS, _MEMORY_SECONDS = 600, 30, 60.0

# Good news is saved up, and a sample of it will do.
_NEWS_FRAMES, _QUIET_NEWS_FRAMES, _NEWS_SECONDS, _SAMPLE_FRAMES = 6, 256, 2.0, 3


class NoiseFit:
    def __init__(self, scatter: float) -> None:
        self._level = _in_range(to_level(scatter))
        self.hypotheses: tuple[Damage, ...] = (Damage(from_level(self._level)),)
        """The likeliest, and perhaps a rival with longer bursts that is nearly as likely."""
        self._scores = array("d", [0.0]) * (1 + len(_SCATTER_LEVELS) + len(_HITS))
        self._scored_at = -inf
        self._arrivals: list[Shape] = []
        self._last_lost: Shape | None = None

    def on_report(self, noise: int, outcomes: Settled, in_flight: int, now: float) -> bool:
        """Take a reported noise level and some data frames. Return whether we judged anew."""
        level = _in_range(noise) if noise else self._level
        self._arrivals += [sent.shape for sent, outcome in outcomes if outcome is Outcome.ARRIVED]
        news = Counter(
            (sent.shape, outcome) for sent, outcome in outcomes if outcome is not Outcome.ARRIVED
        )
        quiet = self.hypotheses[0].scatter < 2 * QUIET and not self.hypotheses[0].hit_rate
        enough = len(self._arrivals) >= (_QUIET_NEWS_FRAMES if quiet else _NEWS_FRAMES)
        overdue = now > self._scored_at + _NEWS_SECONDS
        if not (news or enough or overdue or abs(level - self._level) > 2):
            return False

        memory_frames = max(_MEMORY_FRAMES, _MEMORY_FLIGHTS * (in_flight + len(outcomes)))
        age = (len(self._arrivals) + news.total()) / memory_frames
        keep = exp(-age - (now - self._scored_at) / _MEMORY_SECONDS)
        if self._last_lost and level < self._level:  # the report now accounts for that loss
            before, after = (self._last_lost.survival(from_level(x)) for x in (self._level, level))
            keep *= max(after, _DOUBT) / max(before, _DOUBT)
        self._level, self._scored_at = level, now
        self._last_lost = next((shape for shape, _ in news), self._last_lost)
        self._score(keep, [*news.items(), *self._sample_arrivals()])
        self.hypotheses = self._likeliest()
        return True

    def _sample_arrivals(self) -> list[tuple[tuple[Shape, Outcome], float]]:
        arrivals, self._arrivals = self._arrivals, []
        sample = Counter(arrivals[:: 1 + len(arrivals) // (_SAMPLE_FRAMES + 1)])
        stands_for = len(arrivals) / max(1, sample.total())
        return [((shape, Outcome.ARRIVED), stands_for * count) for shape, count in sample.items()]

    def _score(self, keep: float, news: list[tuple[tuple[Shape, Outcome], float]]) -> None:
        scores = [keep * score for score in self._scores]
        for (shape, outcome), count in news:
            likelihoods = _log_likelihoods(shape, outcome, self._level)
            scores = [a + count * b for a, b in zip(scores, likelihoods, strict=True)]
        best = max(scores)
        floor = best - _FURTHEST_BEHIND
        self._scores = array("d", [(score if score > floor else floor) - best for score in scores])

    def _likeliest(self) -> tuple[Damage, ...]:
        net = [a - b for a, b in zip(self._scores, _prices(self._level), strict=True)]
        hypotheses = _hypotheses(self._level)
        best = hypotheses[net.index(top := max(net))]
        if best is hypotheses[0] or best.slips:
            return (best,)
        # Deep layers survive many short bursts and a few long ones alike, so they cannot tell which
        # it is. Only a trial of wide rows can, and that is the cheaper code if it works.
        least_bytes = _RIVAL_LENGTHS * max(best.hit_bytes, _SHORT_BURST_BYTES)
        rivals = [
            (score, it)
            for score, it in zip(net, hypotheses, strict=True)
            if score > top - _RIVAL_BEHIND and it.hit_bytes >= least_bytes
        ]
        return (best, max(rivals)[1]) if rivals else (best,)


def _in_range(level: int) -> int:
    return min(_QUIET_LEVEL, max(_HOPELESS_LEVEL, level))


@lru_cache(8)
def _hypotheses(level: int) -> list[Damage]:
    scatters = (Damage(from_level(other)) for other in (level, *_SCATTER_LEVELS))
    reported = from_level(level)
    return [*scatters, *(Damage(reported, *hits) for hits in _HITS)]


@lru_cache(32)
def _prices(level: int) -> list[float]:
    octaves = (abs(other - level) / 8 for other in _SCATTER_LEVELS)
    return [0, *(_PRICE + _PRICE_PER_OCTAVE * count for count in octaves), *_HIT_PRICES]


@lru_cache(128)
def _log_likelihoods(shape: Shape, outcome: Outcome, level: int) -> Sequence[float]:
    """Of this outcome, under each hypothesis."""
    likelihoods = array("f")
    odds: dict[float, tuple[float, float]] = {}
    # The report measures frames that have parity, better than their luck does.
    least_scatter = from_level(level) if shape.row_bytes else 0
    for hypothesis in _hypotheses(level):
        if (scatter := max(hypothesis.scatter, least_scatter)) not in odds:
            odds[scatter] = shape.survival(scatter), shape.marker_survival(scatter) ** 2
        by_scatter, both_markers = odds[scatter]
        chance = survival = by_scatter * hit_survival(shape, hypothesis)
        if outcome is not Outcome.ARRIVED:
            in_place = both_markers * (1 - (by_scatter if hypothesis.slips else survival))
            corrupted = (1 - _MISJUDGED) * in_place + _MISJUDGED * (1 - survival - in_place)
            chance = corrupted if outcome is Outcome.CORRUPTED else 1 - survival - corrupted
        likelihoods.append(log(chance + _DOUBT))
    return likelihoods
