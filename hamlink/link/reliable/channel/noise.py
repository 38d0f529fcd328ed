"""The rate of scattered bit errors as a receiver measures it, and the scale for reporting it."""

from math import exp, inf, log2, sqrt

from ....framing.tally import Tally

MEMORY_SECONDS = 30.0  # on a slow line the counts below would take many minutes to turn over

_STEPS_PER_OCTAVE = 8
_ERROR_MEMORY = 800  # errors, which fix the rate more finely than a step
_BIT_MEMORY = 400_000
_NEW_LINE_DEVIATIONS = 5
_SPREAD_MEMORY = 16  # reports
_LEAST_ERRORS = 3


def to_level(rate: float) -> int:
    """A rate as one byte, where rate = 2 ** (-level / 8). Level 0 means unknown."""
    return min(255, max(1, round(-_STEPS_PER_OCTAVE * log2(rate)))) if rate else 255


def from_level(level: int) -> float:
    return float(2 ** (-level / _STEPS_PER_OCTAVE))


class NoiseMeter:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._errors = self._bits = 0.0
        self._total_errors = self._total_bits = 0
        self._aged_at = -inf
        self._variance = 1.0  # of the counts, as a multiple of what independent errors give

    @property
    def proven(self) -> float:
        """The rate at the last `level`, or 0 if there were too few errors to tell."""
        return self._errors / self._bits if self._errors > _LEAST_ERRORS - 0.5 else 0.0

    def level(self, now: float) -> int:
        tally = self._tally
        scattered = tally.sampled_errors - tally.sampled_in_bursts
        errors = scattered - self._total_errors
        bits = tally.sampled_bits - self._total_bits
        self._total_errors, self._total_bits = scattered, tally.sampled_bits
        if errors or self._errors:
            self._forget(errors, bits, now)
        self._aged_at = now
        self._errors += errors
        self._bits += bits
        if self._errors > _ERROR_MEMORY or self._bits > _BIT_MEMORY:
            self._keep(1 / max(self._errors / _ERROR_MEMORY, self._bits / _BIT_MEMORY))
        return to_level(self._errors / self._bits) if self._bits else 0

    def _forget(self, errors: int, bits: int, now: float) -> None:
        # A few errors are kept, so that a long silence leaves a rate. New bits soon outweigh them.
        if self._errors > _LEAST_ERRORS:
            fade = exp((self._aged_at - now) / MEMORY_SECONDS)
            self._keep(max(fade, _LEAST_ERRORS / self._errors))
        if 0 < bits < self._bits:
            # The square root of a count varies by a half, whatever its size, unless errors clump.
            deviations = 2 * abs(sqrt(errors) - sqrt(bits * (self._errors + 0.5) / self._bits))
            limit = _NEW_LINE_DEVIATIONS * sqrt(self._variance)
            if deviations > limit:
                self._keep(bits / self._bits)
            surprise = min(deviations, limit) ** 2
            self._variance = max(1, self._variance + (surprise - self._variance) / _SPREAD_MEMORY)

    def _keep(self, share: float) -> None:
        self._errors *= share
        self._bits *= share
