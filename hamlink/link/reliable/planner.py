"""The frame size and the code with the best expected goodput, as pure functions of the damage.

A frame that straddles two of a modem's packets is lost with either. So where packets are lost, a
frame is cut to fill a whole number of them.
"""

from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from math import exp, sqrt
from typing import NamedTuple

from ...config import MAX_DATA_BITS, LinkConfig
from ...framing.choice import is_affordable, layers_for, plain_for, shortest_for
from ...framing.layered import LayeredShape
from ...framing.shape import CRC_BYTES, MAX_ROW_BYTES, Shape
from ...framing.short import MAX_BARE_PAYLOAD, MAX_SHORT_PAYLOAD, BareShape, short_shape
from .channel.damage import QUIET, Damage, survival
from .channel.noise import from_level, to_level
from .packets import CONTROL_BYTES, LONG, SHORT, Form

LAYERED_LOSS = 0.01
"""Deeper layers would cost more than the resends that they save."""

_MOST_ERRORS = 260  # in a packet. Longer ones gain little, and take long to send and to decode
_REPORT_MARGIN = 1.045  # half a step of the scale on which scatter is reported
_DATA_BITS = (MAX_DATA_BITS, 170, 120, 100, 80, 68, 57, 48, 40, 32, 26, 18, 11, 7, 4, 2)
_PERFECT_DATA_BITS = 26, 57, 120, MAX_DATA_BITS
_LEAST_PAYLOAD = 8
_QUIET_LINE = Damage(QUIET)
_LEAST_OVERHEAD = BareShape.MARKER_BYTES + CRC_BYTES
_LEAST_LAYERED_OVERHEAD = 2 * LayeredShape.MARKER_BYTES + 16
_MESSAGE_LOSS_WEIGHT = 4  # a short packet has the line to itself, and a reader is waiting for it
_STRETCH = 1.25  # a packet grows by this much rather than leave a few bytes for another
# Derived: the first frames fill 57 rows of 4 bytes, the longest word with six parity rows.
_FIRST_PAYLOAD, _FIRST_PAYLOAD_PER_BURST_BIT = 220, 4
_BRIEF_FRAME_SECONDS = 0.25
_ALIGNED_STRETCH = 1.6  # so that a lost frame of one packet more is resent as it was
_ALIGNED_BONUS = 1.02  # frames that end with a modem's packet also show its queue more exactly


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


class Plan(NamedTuple):
    """How data is cut and coded for the present."""

    formats: Formats
    max_payload: int
    damage: Damage | None
    """While there is none to go by, `data_bits` decides the code."""
    packet_bytes: int
    """The length of a full data packet."""
    modem_packet_bytes: int = 0
    """Full frames end where a modem's packet of this size does; or 0."""

    def payload_bytes(self, form: Form, burst_bytes: int = 0) -> tuple[int, int]:
        """Return the payload of a full frame, and the most if that leaves no bytes over.

        `burst_bytes` is how many bytes the frame follows without a gap.
        """
        longest, size = self.max_payload + self.formats.header_bytes, self.packet_bytes
        if (unit := self.modem_packet_bytes) and burst_bytes % unit:
            assert self.damage is not None
            wire_bytes = self.full_shape.wire_bytes
            wire_bytes += -wire_bytes % unit - burst_bytes % unit
            if 3 * wire_bytes < 2 * self.full_shape.wire_bytes:
                wire_bytes += unit
            size = _longest_packet(self.damage, wire_bytes, longest, self.formats) or size
        payload = self.max_payload if size == longest else max(1, size - form.header_bytes)
        return payload, min(
            int((_ALIGNED_STRETCH if unit else _STRETCH) * payload), self.max_payload
        )

    @property
    def full_shape(self) -> Shape:
        return self.shape(self.packet_bytes)

    def shape(self, packet_bytes: int, may_be_bare: bool = True) -> Shape:
        formats = self.formats if may_be_bare else self.formats._replace(bare=False)
        config, damage = formats.config, self.damage
        if damage is None and not (config.adaptive and packet_bytes <= CONTROL_BYTES):
            return formats.rows(packet_bytes, config.data_bits)
        is_message = 2 * packet_bytes < self.packet_bytes and not self.modem_packet_bytes
        weight = _MESSAGE_LOSS_WEIGHT if is_message else 1
        return best_shape(damage or _QUIET_LINE, packet_bytes, weight, formats).shape


def first_payload(max_payload: int, burst_bits: int, arrived_bytes: int, rate: float) -> int:
    """Return the most that a frame may carry so far.

    An unknown line is tried with short frames, of which some get through even a small buffer. If
    the line is slow, they then grow with the bytes that have arrived, since a loss there is dear.
    """
    if arrived_bytes and rate * _BRIEF_FRAME_SECONDS > max_payload:
        return max_payload
    first = max(_FIRST_PAYLOAD, _FIRST_PAYLOAD_PER_BURST_BIT * burst_bits)
    return min(max_payload, max(first, 1 << arrived_bytes.bit_length() >> 3))


def best_plan(
    formats: Formats, max_payload: int, hypotheses: tuple[Damage, ...], modem_packet_bytes: int
) -> Plan:
    """Return the plan for whichever hypothesis promises most. If that is wrong, it soon shows."""
    if not hypotheses:
        return make_plan(formats, max_payload, None)

    def goodput(damage: Damage) -> float:
        return _goodput(damage, best_packet_bytes(damage, max_payload, formats), formats)

    return make_plan(formats, max_payload, max(hypotheses, key=goodput), modem_packet_bytes)


def _goodput(damage: Damage, packet_bytes: int, formats: Formats) -> float:
    return (packet_bytes - formats.header_bytes) * best_shape(
        damage, packet_bytes, 1, formats
    ).worth


@lru_cache(256)
def make_plan(
    formats: Formats, max_payload: int, damage: Damage | None, modem_packet_bytes: int = 0
) -> Plan:
    """Return the plan with the best goodput. `modem_packet_bytes` is 0 if none is known."""
    longest = max_payload + formats.header_bytes
    if damage is None:
        return Plan(formats, max_payload, None, longest)

    def goodput(size: int) -> float:
        return _goodput(damage, size, formats)

    size = best_packet_bytes(damage, max_payload, formats)
    if unit := modem_packet_bytes:
        # The best whole number of packets lies near the best size of any.
        count = best_shape(damage, size, 1, formats).shape.wire_bytes // unit
        counts = {max(1, count * scale // 4) for scale in (2, 3, 4, 5)} | {count + 1}
        sizes = [_longest_packet(damage, n * unit, longest, formats) for n in sorted(counts)]
        straddling = goodput(size) * exp(-damage.erasure_rate * unit)
        aligned = max((size for size in sizes if 0 < size < longest), key=goodput, default=0)
        if aligned and _ALIGNED_BONUS * goodput(aligned) > straddling:
            return Plan(formats, max_payload, damage, aligned, unit)
    return Plan(formats, max_payload, damage, size)


@lru_cache(256)
def _longest_packet(damage: Damage, wire_bytes: int, longest: int, formats: Formats) -> int:
    """Return the longest data packet whose frame fits `wire_bytes`, or 0 if none does."""

    def frame_bytes(size: int) -> int:
        return best_shape(damage, size, 1, formats).shape.wire_bytes

    sizes = range(formats.header_bytes + _LEAST_PAYLOAD, min(wire_bytes, longest) + 1)
    count = bisect_right(sizes, wire_bytes, key=frame_bytes)
    return sizes[count - 1] if count else 0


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
