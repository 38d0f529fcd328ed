"""The best frame for a packet, and the best length of packet, against known damage."""

from collections.abc import Iterator
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

from ...config import MAX_DATA_BITS, LinkConfig
from ...framing.choice import is_affordable, layers_for, plain_for, shortest_for
from ...framing.layered import LayeredShape
from ...framing.shape import CRC_BYTES, MAX_ROW_BYTES, Shape
from ...framing.short import MAX_BARE_PAYLOAD, MAX_SHORT_PAYLOAD, BareShape, short_shape
from .damage import Damage, survival
from .noise import from_level, to_level
from .packets import LONG, SHORT

LAYERED_LOSS = 0.01
"""Deeper layers would cost more than the resends that they save."""

_MOST_ERRORS = 260  # in a packet. Longer ones gain little, and take long to send and to decode
_REPORT_MARGIN = 1.045  # half a step of the scale on which scatter is reported
_DATA_BITS = (MAX_DATA_BITS, 170, 120, 100, 80, 68, 57, 48, 40, 32, 26, 18, 11, 7, 4, 2)
_PERFECT_DATA_BITS = 26, 57, 120, MAX_DATA_BITS
_LEAST_PAYLOAD = 8
_LEAST_OVERHEAD = BareShape.MARKER_BYTES + CRC_BYTES
_LEAST_LAYERED_OVERHEAD = 2 * LayeredShape.MARKER_BYTES + 16


class Formats(NamedTuple):
    """What may be sent, besides plain frames."""

    config: LinkConfig
    layered: bool
    short: bool = False
    bare: bool = False
    widest_row_bytes: int = MAX_ROW_BYTES

    @classmethod
    def agreed(
        cls, config: LinkConfig, layered: bool, short: bool, row_bytes: int = 0
    ) -> "Formats":
        """Those that we want, of those that the peer offers."""
        short = short and config.short_frames is not False
        bare = short and config.adaptive and not config.burst_bits
        return cls(config, layered, short, bare, row_bytes or MAX_ROW_BYTES)

    @property
    def max_payload(self) -> int:
        """What the widest rows can hold."""
        return MAX_DATA_BITS * self.widest_row_bytes - CRC_BYTES - LONG.header_bytes

    @property
    def header_bytes(self) -> int:
        return (SHORT if self.short else LONG).header_bytes

    def rows(self, packet_bytes: int, data_bits: int) -> Shape:
        """With more than `data_bits` in a word, if the peer cannot take rows that wide."""
        data_bits = max(data_bits, -(-(packet_bytes + CRC_BYTES) // self.widest_row_bytes))
        may_be_short = self.short and self.widest_row_bytes != 3  # which a short frame rounds up
        return (shortest_for if may_be_short else plain_for)(packet_bytes, data_bits, self.config)


class Choice(NamedTuple):
    shape: Shape
    worth: float
    """Its chance of survival, weighted, for each wire byte."""


@lru_cache(1024)
def best_shape(damage: Damage, packet_bytes: int, loss_weight: int, formats: Formats) -> Choice:
    """A lost frame costs `loss_weight` times its length, if much waits on it."""

    def choice(shape: Shape) -> Choice:
        return Choice(shape, survival(shape, damage) ** loss_weight / shape.wire_bytes)

    shapes = _row_shapes(packet_bytes, formats)
    best = choice(next(shapes))
    for shape in shapes:
        if best.worth * shape.wire_bytes >= 1:
            break
        best = max(best, choice(shape), key=_worth)
    if formats.layered and best.worth * (packet_bytes + _LEAST_LAYERED_OVERHEAD) < 1:
        layered = _layered_shapes(damage, packet_bytes, loss_weight, formats.config)
        best = max([best, *map(choice, layered)], key=_worth)
    return best


@lru_cache(256)
def best_packet_bytes(damage: Damage, max_payload: int, formats: Formats) -> int:
    """The length of data packet with the best goodput."""
    best, best_size = -1.0, 0
    for size in _packet_sizes(max_payload, formats):
        payload_bytes = size - formats.header_bytes
        if payload_bytes / (size + _LEAST_OVERHEAD) <= best:
            break
        if 8 * size * damage.scatter > _MOST_ERRORS:
            continue
        if (goodput := payload_bytes * best_shape(damage, size, 1, formats).worth) > best:
            best, best_size = goodput, size
    return best_size


def _worth(choice: Choice) -> float:
    return choice.worth


def _row_shapes(packet_bytes: int, formats: Formats) -> Iterator[Shape]:
    """From the narrowest rows up, and so from about the shortest frame."""
    if formats.bare and (bare := short_shape(packet_bytes, 0)):
        yield bare
    row_bytes = 0
    for data_bits in _DATA_BITS:
        if packet_bytes + CRC_BYTES > data_bits * row_bytes:
            yield (shape := formats.rows(packet_bytes, data_bits))
            row_bytes = shape.row_bytes


def _layered_shapes(
    damage: Damage, packet_bytes: int, loss_weight: int, config: LinkConfig
) -> Iterator[Shape]:
    """Deep enough for the scatter alone, with rows for a hit; or for the bursts' errors too."""
    scatter = _REPORT_MARGIN * damage.scatter
    choices = [(scatter, config.burst_bits)]
    if 4 * damage.hit_bytes > config.burst_bits:
        choices.append((scatter, 4 * damage.hit_bytes))
    if damage.hit_rate and not damage.slips:
        mean = damage.hit_rate * packet_bytes
        for hits in mean, mean + sqrt(mean):
            rate = damage.scatter + hits * damage.errors_per_hit / (8 * packet_bytes)
            choices.append((from_level(to_level(rate)), config.burst_bits))
    for rate, burst_bits in choices:
        shape = layers_for(packet_bytes, rate, LAYERED_LOSS / loss_weight, burst_bits)
        if shape and is_affordable(shape, rate):
            yield shape


def _packet_sizes(max_payload: int, formats: Formats) -> list[int]:
    """From the longest down: in even steps, and those that just fill a format or a code."""
    longest = max_payload + formats.header_bytes
    shortest = min(_LEAST_PAYLOAD, max_payload) + formats.header_bytes
    sizes, size = {MAX_SHORT_PAYLOAD, MAX_BARE_PAYLOAD}, longest
    while size >= shortest:
        sizes.add(size)
        size = size * 4 // 5
    least = max(1, -(-formats.config.burst_bits // 8))
    for row_bytes in least, 2 * least, 4 * least, longest // MAX_DATA_BITS:
        sizes.update(rows * row_bytes - CRC_BYTES for rows in _PERFECT_DATA_BITS)
    return sorted((size for size in sizes if shortest <= size <= longest), reverse=True)
