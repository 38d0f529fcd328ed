"""Session packets, which travel under a key made from both ends' ids.

docs/protocol.md gives the layouts. The parser returns None for anything it does not understand.
"""

from enum import IntEnum
from math import log2
from struct import Struct
from typing import NamedTuple
from zlib import crc32

MAX_BITMAP_BYTES = 32
CONTROL_BYTES = 64
"""Every end takes a packet this long, however small its `max_payload`."""

_KIND, _HAS_ACK, _TURN, _MORE, _UNREAD, _SHORT = 0x07, 0x08, 0x10, 0x20, 0x40, 0x80
_LONG_ACK = Struct(">HIIBBB")
_SHORT_ACK = Struct(">BHBBB")
_REPORT, _RHYTHM = Struct(">HH"), Struct(">HH")
_RATE_STEPS_PER_OCTAVE = 2048

MIN_PACKET_BYTES, MAX_PACKET_BYTES = 8, 512
"""The sizes that a modem's packets are taken to have."""


class Form(NamedTuple):
    """How wide a packet's fields are. Those that count keep only their low bits."""

    number_bits: int
    offset_bits: int
    corrupted_bits: int
    bitmap_bits: int

    @property
    def header_bytes(self) -> int:
        """Of a data packet with no acknowledgement."""
        return 1 + (self.number_bits + self.offset_bits) // 8


LONG, SHORT = Form(16, 32, 8, 8 * MAX_BITMAP_BYTES), Form(8, 16, 5, 56)
DATA_HEADER_BYTES = LONG.header_bytes


class AckDelay(IntEnum):
    """How long the acknowledgement of a packet may wait. acks.py has the policy."""

    NONE = 0
    REPLY = 1
    """A moment, in case the application answers."""
    STREAM = 2
    """Long enough to cover several packets."""
    NEXT = 3
    """Until a later packet asks for one."""


class Kind(IntEnum):
    ACK = 0
    DATA = 1
    END = 2
    POLL = 3
    CLOSE = 4
    CLOSED = 5
    RESET = 6


_KINDS = {kind.value: kind for kind in Kind}
_ACK_DELAYS = tuple(AckDelay)
WITH_DATA = frozenset({Kind.DATA, Kind.END})
NUMBERED = WITH_DATA | {Kind.POLL}
ASKING = NUMBERED | {Kind.CLOSE}
"""The kinds that call for an answer."""


class Ack(NamedTuple):
    latest: int
    """The newest packet number received."""
    offset: int
    """Every byte before this one has arrived."""
    window: int
    """How many bytes from `offset` on there is room for."""
    noise: int
    corrupted: int
    bitmap: int
    """Bit i is set if packet `latest - 1 - i` arrived."""


class Rhythm(NamedTuple):
    """How the peer's bytes have been arriving."""

    bytes_per_second: float
    packet_bytes: int
    """The size of the lumps in which they came, or 0 if they came evenly."""


class Report(NamedTuple):
    """What a receiver saw when packet `latest` arrived. Both counts wrap at 16 bits."""

    milliseconds: int
    """By the receiver's own clock; 0 if it cannot tell when the frame arrived."""
    wire_bytes: int
    """All that it had received, up to the end of that packet's frame."""
    rhythm: Rhythm | None = None


class Packet(NamedTuple):
    kind: Kind
    ack: Ack | None = None
    number: int = 0
    offset: int = 0
    data: bytes = b""
    unread: bool = False
    """The sender has closed, and has thrown away data that it acknowledged."""
    turn: bool = False
    """Half duplex: this is the last packet of a turn."""
    more: bool = False
    """Half duplex: the sender wants another turn."""
    form: Form = LONG
    report: Report | None = None
    """It may follow the acknowledgement in a packet that has no data."""

    @property
    def ack_delay(self) -> AckDelay:
        """Full duplex has no turns, and uses their two bits for this."""
        return _ACK_DELAYS[self.turn + 2 * self.more]

    def pack(self) -> bytes:
        kind, ack, number, offset, data, unread, turn, more, form, report = self
        flags = _HAS_ACK * (ack is not None) | _UNREAD * unread | _TURN * turn | _MORE * more
        packet = (kind | flags | _SHORT * (form is SHORT)).to_bytes()
        if ack is not None:
            packet += pack_ack(ack, form)
        if kind in NUMBERED:
            packet += _low_bytes(number, form.number_bits)
        if kind in WITH_DATA:
            packet += _low_bytes(offset, form.offset_bits) + data
        elif report:
            packet += _pack_report(report)
        return packet


def with_flags(packed: bytes, unread: bool, turn: bool, more: bool) -> bytes:
    """Set those flags in a packed packet. They are known only once its length is."""
    flags = _UNREAD * unread | _TURN * turn | _MORE * more
    return (packed[0] | flags).to_bytes() + packed[1:] if flags else packed


def pack_ack(ack: Ack, form: Form) -> bytes:
    latest, offset, window, noise, corrupted, bitmap = ack
    size = -(-bitmap.bit_length() // 8)
    if form is SHORT:
        last = corrupted % 32 << 3 | size
        fields = _SHORT_ACK.pack(latest & 0xFF, offset & 0xFFFF, _to_float(window), noise, last)
    else:
        counts = latest & 0xFFFF, offset & 0xFFFFFFFF
        fields = _LONG_ACK.pack(*counts, window, noise, corrupted & 0xFF, size)
    return fields + bitmap.to_bytes(size, "little")


def short_window(window: int) -> int:
    """What a short acknowledgement makes of it: its four highest bits."""
    return _from_float(_to_float(window))


def parse_session(payload: bytes) -> Packet | None:
    if not payload or (kind := _KINDS.get(payload[0] & _KIND)) is None:
        return None
    flags, at = payload[0], 1
    form = SHORT if flags & _SHORT else LONG
    ack, number, offset, data = None, 0, 0, b""
    if flags & _HAS_ACK:
        if not (parsed := _parse_ack(payload, form)):
            return None
        ack, at = parsed
    if kind in NUMBERED:
        start, at = at, at + form.number_bits // 8
        number = int.from_bytes(payload[start:at])
    if kind in WITH_DATA:
        start, at = at, at + form.offset_bits // 8
        offset, data = int.from_bytes(payload[start:at]), payload[at:]
    if at > len(payload):
        return None
    unread, turn, more = bool(flags & _UNREAD), bool(flags & _TURN), bool(flags & _MORE)
    report = _parse_report(payload[at:]) if ack and kind not in WITH_DATA else None
    return Packet(kind, ack, number, offset, data, unread, turn, more, form, report)


def _pack_report(report: Report) -> bytes:
    packed = _REPORT.pack(report.milliseconds & 0xFFFF, report.wire_bytes & 0xFFFF)
    if rhythm := report.rhythm:
        code = round(_RATE_STEPS_PER_OCTAVE * log2(max(1, rhythm.bytes_per_second)))
        packed += _RHYTHM.pack(min(code, 0xFFFF), rhythm.packet_bytes)
    return packed


def _parse_report(rest: bytes) -> Report | None:
    if len(rest) < _REPORT.size:
        return None
    rhythm = None
    if len(rest) >= _REPORT.size + _RHYTHM.size:
        code, size = _RHYTHM.unpack_from(rest, _REPORT.size)
        size *= MIN_PACKET_BYTES <= size <= MAX_PACKET_BYTES
        rhythm = Rhythm(2 ** (code / _RATE_STEPS_PER_OCTAVE), size)
    milliseconds, wire_bytes = _REPORT.unpack_from(rest)
    return Report(milliseconds, wire_bytes, rhythm)


def _parse_ack(payload: bytes, form: Form) -> tuple[Ack, int] | None:
    """The acknowledgement after the first byte, and where it ends."""
    fields = _SHORT_ACK if form is SHORT else _LONG_ACK
    if len(payload) < (start := 1 + fields.size):
        return None
    if form is SHORT:
        latest, offset, code, noise, last = fields.unpack_from(payload, 1)
        window, (corrupted, size) = _from_float(code), divmod(last, 8)
    else:
        latest, offset, window, noise, corrupted, size = fields.unpack_from(payload, 1)
    if size > MAX_BITMAP_BYTES:
        return None
    bitmap = int.from_bytes(payload[start : start + size], "little")
    return Ack(latest, offset, window, noise, corrupted, bitmap), start + size


def _low_bytes(value: int, bits: int) -> bytes:
    return (value & (1 << bits) - 1).to_bytes(bits // 8)


def _to_float(value: int) -> int:
    """Five bits of exponent and three of fraction, rounded down. Up to 15 it is the value."""
    shift = max(0, value.bit_length() - 4)
    return 8 * shift + (value >> shift)


def _from_float(code: int) -> int:
    shift = max(0, code // 8 - 1)
    return code - 8 * shift << shift


def session_key(sender: int, receiver: int) -> int:
    """Never 0, and never the same for both directions: the low two bits see to that."""
    return crc32(sender.to_bytes(4) + receiver.to_bytes(4)) & ~3 | (1 if sender < receiver else 2)
