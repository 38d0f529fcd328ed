"""Estimates how often lost packets and fades take a frame."""

from math import exp, inf

from .noise import from_level, to_level

# Tuned by `tools/lines.py changes`: what is known of erasures fades when both have passed.
_MEMORY_SECONDS, _MEMORY_FRAMES = 45.0, 36
_LEAST_ERASURES = 3  # so many are kept, since fewer would give a wild rate
_MOST_FRAMES = 200  # or else a long clean spell would hide a change
_RAREST_ERASURES = 1e-6  # for each byte; rarer ones do not change the best frame size
_PRIOR_BYTES = 1000.0  # so that one early loss does not call for the shortest frames
_LEVEL_STEP = 2  # the rate is rounded to a quarter of an octave, so that plans can be cached


class ErasureRate:
    """Estimates how often an erasure begins, for each wire byte.

    A frame that follows one that arrived is a full sample. One that follows a lost frame counts
    only as far as the lost frames' bytes did arrive. For independent losses that makes no
    difference, and a fade counts once, however many frames it takes.
    """

    def __init__(self) -> None:
        self.rate = 0.0
        self._erasures, self._bytes = 0.0, _PRIOR_BYTES
        self._frames, self._aged_at = 0.0, -inf

    def expect_some(self) -> None:
        """Count half an erasure, as Jeffreys' prior does, so that frames grow by degrees."""
        self._erasures = max(self._erasures, 0.5)
        self._update()

    def on_frames(self, frames: float, wire_bytes: float, erasures: float, now: float) -> None:
        """Take some samples. `wire_bytes` counts half of each frame that was erased."""
        keep = exp(-min((now - self._aged_at) / _MEMORY_SECONDS, frames / _MEMORY_FRAMES))
        keep = max(keep, min(1.0, _LEAST_ERASURES / (self._erasures or 1)))
        self._frames = keep * self._frames + frames
        if self._frames > _MOST_FRAMES:
            keep, self._frames = keep * _MOST_FRAMES / self._frames, _MOST_FRAMES
        self._erasures = keep * self._erasures + erasures
        self._bytes, self._aged_at = keep * self._bytes + wire_bytes, now
        self._update()

    def _update(self) -> None:
        if self._erasures > _RAREST_ERASURES * self._bytes:
            level = to_level(self._erasures / self._bytes)
            self.rate = from_level(level - level % _LEVEL_STEP)
        else:
            self.rate = 0.0
