"""The code for packets that carry no data. They are short, and much waits on each.

A frame may be lost because it is too weak for the noise, or too long for a buffer, and silence
does not say which. So a question that is asked again and again takes the two formats in turn, and
is answered in kind.
"""

from functools import lru_cache

from ...config import MAX_EXPECTED_BER
from ...framing.choice import is_affordable, layers_for
from ...framing.layered import LayeredShape
from ...framing.shape import Shape
from ...framing.short import short_shape
from ..base import CONTROL_DATA_BITS
from ..packets import HELLO_BYTES
from .channel.noise import MEMORY_SECONDS, from_level, to_level
from .planner import LAYERED_LOSS, Formats

_LOSS_WEIGHT = 8  # a lost control frame costs about so many times its own length
_QUIET = 4e-3  # below this bit error rate, layers never pay
_REPORT_SECONDS, _REPORT_FRAMES = 2 * MEMORY_SECONDS, 12  # a report lasts until both have passed
_TRIES_AS_PLANNED = 2


class ControlCode:
    def __init__(self, formats: Formats, now: float) -> None:
        self.formats = formats
        self._heard = 0.0
        self._reported, self._reported_at = formats.config.expected_ber or 0.0, now
        self._frames_since_report = 0
        self._question: Shape | None = None

    def on_report(self, level: int, now: float) -> None:
        """The peer has said how noisy our direction is."""
        if level:
            self._reported, self._reported_at, self._frames_since_report = from_level(level), now, 0

    def on_noise_heard(self, bit_error_rate: float) -> None:
        """We have measured this much noise in the other direction."""
        self._heard = bit_error_rate

    def on_question(self, shape: Shape) -> None:
        """A hello, poll or close has come in such a frame."""
        self._question = shape

    def next_ack_shape(self, packet_bytes: int, may_be_bare: bool, now: float) -> Shape:
        """Only an acknowledgement of data may be bare: if it is lost, a poll follows."""
        formats = self.formats
        if formats.bare and (self._question or not may_be_bare):
            formats = formats._replace(bare=False)
        return self._take(packet_bytes, self._known_rate(now), formats)

    def next_shape(self, packet_bytes: int, now: float, tries: int = 0) -> Shape:
        """`tries` is how often a poll or close has gone unanswered."""
        rate = self._known_rate(now)
        if tries >= _TRIES_AS_PLANNED and not self._question:  # the asker is taking turns already
            rate = MAX_EXPECTED_BER if tries % 2 == 0 else 0
        return self._take(packet_bytes, rate, self.formats._replace(bare=False))

    def next_hello_shape(self, tries: int, suspects_noise: bool, now: float) -> Shape:
        """Every other one is plain, which any end can read. With no sign of noise, all are."""
        noisy = self._known_rate(now) > _QUIET
        layered = tries % 2 == 0 if noisy else suspects_noise and tries % 2 == 1
        formats = self.formats._replace(short=False, bare=False)
        return self._take(HELLO_BYTES, MAX_EXPECTED_BER * layered, formats)

    def _known_rate(self, now: float) -> float:
        """An end that only receives gets few reports, and goes by the other direction too."""
        if self._frames_since_report > _REPORT_FRAMES and now - self._reported_at > _REPORT_SECONDS:
            self._reported = 0.0
        return max(self._reported, self._heard)

    def _take(self, packet_bytes: int, rate: float, formats: Formats) -> Shape:
        if type(self._question) is LayeredShape:
            rate = MAX_EXPECTED_BER
        self._question = None
        self._frames_since_report += 1
        return _best_shape(packet_bytes, to_level(rate), formats)


@lru_cache(256)
def _best_shape(packet_bytes: int, level: int, formats: Formats) -> Shape:
    rate, config = min(from_level(level), MAX_EXPECTED_BER), formats.config
    shapes: list[Shape | None] = [
        formats.rows(packet_bytes, CONTROL_DATA_BITS),
        formats._replace(short=False).rows(packet_bytes, CONTROL_DATA_BITS),
    ]
    if formats.bare:
        shapes.append(short_shape(packet_bytes, 0))
    if formats.layered and rate > _QUIET:
        layered = layers_for(packet_bytes, rate, LAYERED_LOSS / _LOSS_WEIGHT, config.burst_bits)
        shapes.append(layered if layered and is_affordable(layered, rate) else None)
    return max(filter(None, shapes), key=lambda s: s.survival(rate) ** _LOSS_WEIGHT / s.wire_bytes)
