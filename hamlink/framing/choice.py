"""Which shape a payload gets."""

from bisect import bisect_left
from functools import lru_cache
from math import gcd
from operator import attrgetter

from ..coding.layers import MAX_ERRORS, LayeredCode
from ..config import LinkConfig
from .layered import DEPTHS, LayeredShape
from .plain import plain_shape
from .shape import CACHED_SHAPES, CRC_BYTES, MAX_FRAME_PAYLOAD, Shape
from .short import ROW_BYTES, short_shape

RARE_LOSS = 1e-5
"""The share of frames that `expected_ber` may cost: one stream of a megabyte in a hundred."""

_MARGIN = 1.1  # on `expected_ber`, which nobody knows exactly
_COMMON_FACTOR = 5  # the most that the last layer's depth may share with the others


def plain_for(payload_bytes: int, data_bits: int, config: LinkConfig) -> Shape:
    """The narrowest rows that keep both to `data_bits` and to the burst promise."""
    row_bytes = max(-(-config.burst_bits // 8), -(-(payload_bytes + CRC_BYTES) // data_bits))
    return plain_shape(payload_bytes, row_bytes, config.parity == "odd", config.extended, 0)


def shortest_for(payload_bytes: int, data_bits: int, config: LinkConfig) -> Shape:
    """A short frame that is at least as strong as the plain one, if that saves bytes."""
    plain = plain_for(payload_bytes, data_bits, config)
    if config.parity == "odd" or not config.extended or plain.row_bytes > ROW_BYTES[-1]:
        return plain
    short = short_shape(payload_bytes, ROW_BYTES[bisect_left(ROW_BYTES, plain.row_bytes)])
    return min(plain, short or plain, key=attrgetter("wire_bytes"))


@lru_cache(CACHED_SHAPES)
def layers_for(
    payload_bytes: int, bit_error_rate: float, loss: float, burst_bits: int
) -> Shape | None:
    """The shallowest layers that fail no more often than `loss`. None if none is deep enough."""

    def suffices(depth: int) -> bool:
        code = _layers(payload_bytes, depth, burst_bits)
        return code.words_fit and code.survival(bit_error_rate) >= 1 - loss

    if (index := bisect_left(DEPTHS, True, key=suffices)) == len(DEPTHS):
        return None
    return LayeredShape(_layers(payload_bytes, DEPTHS[index], burst_bits))


def is_affordable(shape: Shape, bit_error_rate: float) -> bool:
    """Whether a receiver will do the work that such a layered frame takes."""
    return 8 * shape.body_bytes * bit_error_rate <= MAX_ERRORS


def _layers(payload_bytes: int, depth: int, burst_bits: int) -> LayeredCode:
    row_bytes = max(-(-burst_bits // 8), (depth + 6) // 8)
    if gcd(row_bytes, depth * (depth + 2) * (depth + 4)) > _COMMON_FACTOR and row_bytes < 4096:
        row_bytes += 1
    return LayeredCode(payload_bytes + CRC_BYTES, depth, row_bytes)


class FixedChoice:
    """For a sender that hears nothing back: the configured row code, unless the line needs more."""

    def __init__(self, config: LinkConfig, loss: float = RARE_LOSS) -> None:
        self._config = config
        self._rate = _MARGIN * (config.expected_ber or 0)
        self._loss = loss
        self._short = not config.burst_bits if config.short_frames is None else config.short_frames
        self.max_payload = MAX_FRAME_PAYLOAD
        """What one frame can carry."""
        if self._rate:
            self.max_payload = bisect_left(
                range(1, MAX_FRAME_PAYLOAD + 1), True, key=self._too_long
            )

    def shape(self, payload_bytes: int, data_bits: int | None = None) -> Shape:
        config = self._config
        for rows_for in (shortest_for, plain_for) if self._short else (plain_for,):
            shape = rows_for(payload_bytes, data_bits or config.data_bits, config)
            if not self._rate or shape.survival(self._rate) >= 1 - self._loss:
                return shape
        layered = self._layered(payload_bytes)
        assert layered is not None  # the caller keeps to `max_payload`
        return layered

    def _too_long(self, payload_bytes: int) -> bool:
        shape = self._layered(payload_bytes)
        return not (shape and is_affordable(shape, self._rate))

    def _layered(self, payload_bytes: int) -> Shape | None:
        return layers_for(payload_bytes, self._rate, self._loss, self._config.burst_bits)
