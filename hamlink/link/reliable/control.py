"""The code for packets that carry no data. They are short, and much waits on each.

A frame may be lost because it is too weak for the noise, or too long for a buffer, and silence
does not say which. So a question that is asked again and again takes the two formats in turn, and
its answer comes in the format that got through.
"""

from functools import lru_cache
from math import inf

from ...config import MAX_EXPECTED_BER, LinkConfig
from ...framing.choice import is_affordable, layers_for, plain_for
from ...framing.shape import Shape
from ..base import CONTROL_DATA_BITS
from .noise import MEMORY_SECONDS, NoiseMeter, from_level, to_level
from .plans import LAYERED_LOSS

_LOSS_WEIGHT = 8  # a lost control frame costs about so many times its own length
_QUIET = 4e-3  # below this bit error rate, layers never pay
_REPORT_SECONDS = 2 * MEMORY_SECONDS


class ControlCode:
    def __init__(self, config: LinkConfig, meter: NoiseMeter, now: float) -> None:
        self.layers = True
        """False once the peer's hello has not offered them."""
        self._config = config
        self._meter = meter
        self._reported, self._reported_at = config.expected_ber or 0.0, now

    def on_report(self, level: int, now: float) -> None:
        """The peer has said how noisy our direction is."""
        if level:
            self._reported, self._reported_at = from_level(level), now

    def shape(self, packet_bytes: int, now: float, layered: bool | None = None) -> Shape:
        """For the noise that is known, unless `layered` asks for the strongest or the shortest."""
        if layered is None:
            # An end that only receives gets few reports, and goes by the other direction too.
            fresh = now - self._reported_at < (_REPORT_SECONDS if self._config.adaptive else inf)
            rate = max(self._reported * fresh, self._meter.proven)
        else:
            rate = MAX_EXPECTED_BER * layered
        if not self.layers or rate < _QUIET:
            return plain_for(packet_bytes, CONTROL_DATA_BITS, self._config)
        return _noisy_shape(packet_bytes, to_level(rate), self._config)


@lru_cache(256)
def _noisy_shape(packet_bytes: int, level: int, config: LinkConfig) -> Shape:
    rate = min(from_level(level), MAX_EXPECTED_BER)
    plain = plain_for(packet_bytes, CONTROL_DATA_BITS, config)
    layered = layers_for(packet_bytes, rate, LAYERED_LOSS / _LOSS_WEIGHT, config.burst_bits)
    if layered is None or not is_affordable(layered, rate):
        return plain
    return max(plain, layered, key=lambda s: s.survival(rate) ** _LOSS_WEIGHT / s.wire_bytes)
