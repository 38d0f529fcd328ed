"""A model of what a line does to frames, and a frame's chance against it.

There are random bit errors; bursts, which corrupt a stretch of bytes or, as *slips*, take it away
or put it in; and erasures, which take more than any code can mend. Each calls for something else:

    random errors, or many short bursts    layers, which take any errors up to a number
    a burst now and then                   depth: repair fills in two rows, or at best three
    many slips, long bursts, or erasures   shorter frames, since nothing repairs them
"""

from math import erfc, exp, sqrt
from typing import NamedTuple

from ....framing.layered import LayeredShape
from ....framing.shape import Shape

QUIET = 1e-6
"""Below this bit error rate, the choice of code no longer changes."""

_MOST_BURSTS = 8  # that one row code is counted on to take, each in columns of its own


class Damage(NamedTuple):
    scatter: float
    """The rate of independent bit errors."""
    hit_rate: float = 0.0
    """For each wire byte."""
    hit_bytes: int = 0
    slips: bool = False
    """The bursts change a frame's length."""
    erasure_rate: float = 0.0
    """Lost packets and fades, for each wire byte."""

    @property
    def errors_per_hit(self) -> int:
        return 4 * self.hit_bytes + 1


def survival(shape: Shape, damage: Damage) -> float:
    not_erased = exp(-damage.erasure_rate * shape.wire_bytes)
    return shape.survival(damage.scatter) * hit_survival(shape, damage) * not_erased


def hit_survival(shape: Shape, damage: Damage) -> float:
    scatter, hit_rate, hit_bytes, slips, _ = damage
    if not hit_rate:
        return 1.0
    if not shape.row_bytes:
        return exp(-hit_rate * (shape.wire_bytes + hit_bytes - 1))

    hits = hit_rate * (shape.body_bytes + max(0, hit_bytes - 2 * shape.row_bytes))
    rows = hit_bytes / shape.row_bytes
    by_rows = _row_survival(hits, min(1, max(0, 3 - rows)), 0 if slips else max(0, 1 - 2 * rows))
    if slips or type(shape) is not LayeredShape:
        return by_rows
    spare_errors = shape.code.breaking_errors(scatter) - 8 * shape.body_bytes * scatter
    return max(by_rows, _poisson_at_most(max(0, spare_errors) / damage.errors_per_hit, hits))


def _row_survival(hits: float, repaired: float, apart: float) -> float:
    """`repaired` is the chance for one hit alone, and `apart` that two share no column."""
    total = term = 1.0
    for count in range(1, _MOST_BURSTS + 1 if apart else 2):
        term *= hits * repaired * apart ** (count - 1) / count
        total += term
    return total * exp(-hits)


def _poisson_at_most(count: float, mean: float) -> float:
    """Roughly: the square root of such a count is normal, with a deviation of a half."""
    return 1 - erfc(sqrt(2) * (sqrt(count + 0.5) - sqrt(mean))) / 2
