"""The times at which a line carries nothing: random fades, and scripted outages."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from random import Random

from ..checks import check_number
from .faults import Outage

_LEAST_MEAN_SECONDS = 0.001  # Every spell takes a draw, so this bounds the work for each second.
_LONGEST_FADE_MEANS = 3  # Without a limit, a rare fade would outlast any protocol's timeout.


@dataclass(frozen=True)
class Fades:
    """Clear spells alternate with fades, during which the line carries nothing.

    The lengths are exponential with these means, but a fade is cut short at three times its mean.
    The line begins clear. Two directions with the same seed fade at the same times.
    """

    clear_seconds: float
    fade_seconds: float

    def __post_init__(self) -> None:
        check_number("clear_seconds", self.clear_seconds, _LEAST_MEAN_SECONDS)
        check_number("fade_seconds", self.fade_seconds, _LEAST_MEAN_SECONDS)


class _Weather:
    """Draws the spells of one `Fades` as time passes, and remembers only the latest."""

    _clear_from: float

    def __init__(self, fades: Fades, seed: str) -> None:
        self._fades, self._seed = fades, seed
        self._rewind()

    def fades_between(self, start: float, stop: float) -> bool:
        if start < self._clear_from:
            self._rewind()
        while self._fade_until <= start:
            self._clear_from = self._fade_until
            self._draw(self._fade_until)
        return self._fade_from <= stop

    def _rewind(self) -> None:
        self._rng = Random(self._seed)
        self._clear_from = -inf
        self._draw(0.0)

    def _draw(self, clear_from: float) -> None:
        self._fade_from = clear_from + self._fades.clear_seconds * self._rng.expovariate(1)
        means = min(self._rng.expovariate(1), _LONGEST_FADE_MEANS)
        self._fade_until = self._fade_from + self._fades.fade_seconds * means


class Blackouts:
    """The outages and fades among a channel's faults, in seconds from the line's beginning."""

    def __init__(self, faults: Iterable[object], seed: int) -> None:
        self._outages: list[Outage] = []
        self._weathers: list[_Weather] = []
        for fault in faults:
            if isinstance(fault, Outage) and fault.start < fault.stop:
                self._outages.append(fault)
            elif isinstance(fault, Fades):
                # Neither the direction nor the other faults enter the seed, so both ways agree.
                self._weathers.append(_Weather(fault, f"{seed} fades {len(self._weathers)}"))
        self.exist = bool(self._outages or self._weathers)

    def touch(self, start: float, stop: float) -> bool:
        """Return whether the line is out at any moment from `start` to `stop`."""
        if any(outage.start <= stop and start < outage.stop for outage in self._outages):
            return True
        return any(weather.fades_between(start, stop) for weather in self._weathers)
