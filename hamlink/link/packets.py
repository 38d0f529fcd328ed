"""The packets in frames with key 0, which both kinds of link must recognise.

docs/protocol.md gives the layouts. The parser returns None for anything it does not understand.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from random import Random
from struct import Struct
from typing import NamedTuple

from ..coding.parity import WINDOW

VERSION = 1
_PLAIN, _LAYERED, _SHORT = 1, 2, 4  # bit f of a hello's `formats`: this end decodes format f

_HELLO = Struct(">BBBIIHIH")
_FEC = Struct(">BII")
HELLO_BYTES = _HELLO.size
FEC_HEADER_BYTES = _FEC.size
_PARITY = Struct(">BIIBB")
_MAX_MASK_BYTES = WINDOW // 8
MAX_PARITY_HEADER_BYTES = _PARITY.size + _MAX_MASK_BYTES

_HELLO_TYPE, _PARITY_TYPE = 1, 5
_ENDS, _NO_TAIL = 0x80, 0x7F
# A receiver must know at its first gap whether to wait for parity, and version 1 leaves no other
# place to say so than the top bits of the stream's id.
_PARITY_MARK, _ID_BITS = 0xFEC, 20
_UART_OPTION, _ROWS_OPTION = 1, 2
_ESTABLISHED, _BUSY, _HALF_DUPLEX, _REPORTS = 0x01, 0x02, 0x04, 0x20


class Service(IntFlag):
    """What the programs at two ends may agree to speak in the stream. These are hello flags."""

    NONE = 0
    CHANNELS = 0x08
    FILES = 0x10


class FecKind(IntEnum):
    DATA = 2
    END = 3
    ABORT = 4


_FEC_KINDS = {kind.value: kind for kind in FecKind}


@dataclass(frozen=True, slots=True, kw_only=True)
class Hello:
    sender: int
    heard: int
    """The id in the last hello that the sender heard, or 0."""
    max_payload: int
    window: int
    layers: bool = False
    """The sender decodes layered frames."""
    short: bool = False
    """The sender decodes short frames and short packets, and may delay acknowledgements."""
    reports: bool = False
    """The sender can use reports of how its bytes arrive, and sends them to a peer that can."""
    services: Service = Service.NONE
    half_duplex: bool = False
    established: bool = False
    """The sender is in session with `heard`, and needs no answer."""
    busy: bool = False
    """The sender is in session with someone else, and asks whether `heard` is really there."""
    uart_bytes: int = 0
    """What a device's UART holds between reads; or 0."""
    widest_row_bytes: int = 0
    """Of the plain and short frames that a device can take; or 0 for any."""

    def pack(self) -> bytes:
        flags = _ESTABLISHED * self.established | _BUSY * self.busy
        flags |= _HALF_DUPLEX * self.half_duplex | _REPORTS * self.reports
        ids = self.sender, self.heard
        limits = self.max_payload, self.window
        formats = _PLAIN | _LAYERED * self.layers | _SHORT * self.short
        return _HELLO.pack(_HELLO_TYPE, VERSION, flags | self.services, *ids, *limits, formats)


class FecPacket(NamedTuple):
    kind: FecKind
    stream: int
    number: int
    data: bytes = b""

    def pack(self) -> bytes:
        return _FEC.pack(self.kind, self.stream, self.number & 0xFFFFFFFF) + self.data


class ParityPacket(NamedTuple):
    stream: int
    number: int
    """That of the next data or end packet."""
    ends: bool
    """The next is the end."""
    tail_left: int | None
    """In a tail: how many more parity packets it has, unless data comes first."""
    mask: int
    """Bit i is set if packet `number - 1 - i` is in the sum."""
    data: bytes

    def pack(self) -> bytes:
        tail = _ENDS * self.ends | (_NO_TAIL if self.tail_left is None else self.tail_left)
        size = -(-self.mask.bit_length() // 8)
        header = _PARITY.pack(_PARITY_TYPE, self.stream, self.number & 0xFFFFFFFF, tail, size)
        return header + self.mask.to_bytes(size, "little") + self.data


FORMAT_NOTICE = FecPacket(FecKind.DATA, stream=0, number=1).pack()
"""Sent in a plain frame. Version 1 sees no other format, but takes this for a gap."""


def new_stream_id(rng: Random, with_parity: bool) -> int:
    stream = rng.getrandbits(32)
    if with_parity:
        return _PARITY_MARK << _ID_BITS | stream % (1 << _ID_BITS)
    return stream ^ has_parity(stream) << _ID_BITS


def has_parity(stream: int) -> bool:
    return stream >> _ID_BITS == _PARITY_MARK


def parse_unkeyed(payload: bytes) -> Hello | FecPacket | ParityPacket | None:
    if payload == FORMAT_NOTICE:
        return None
    if len(payload) >= _PARITY.size and payload[0] == _PARITY_TYPE:
        return _parse_parity(payload)
    if len(payload) >= _FEC.size and payload[0] in _FEC_KINDS:
        kind, stream, number = _FEC.unpack_from(payload)
        return FecPacket(_FEC_KINDS[kind], stream, number, payload[_FEC.size :])
    if len(payload) < _HELLO.size or payload[0] != _HELLO_TYPE:
        return None
    # A later version speaks version 1 to us. Its further flags and formats mean nothing.
    _, version, flags, sender, heard, max_payload, window, formats = _HELLO.unpack_from(payload)
    if not (version and sender and max_payload and window):
        return None
    options = _parse_options(payload[_HELLO.size :])
    return Hello(
        sender=sender,
        heard=heard,
        max_payload=max_payload,
        window=window,
        layers=bool(formats & _LAYERED),
        short=bool(formats & _SHORT),
        reports=bool(flags & _REPORTS),
        services=Service(flags & (Service.CHANNELS | Service.FILES)),
        half_duplex=bool(flags & _HALF_DUPLEX),
        established=bool(flags & _ESTABLISHED),
        busy=bool(flags & _BUSY),
        uart_bytes=options.get(_UART_OPTION, 0),
        widest_row_bytes=options.get(_ROWS_OPTION, 0),
    )


def _parse_options(rest: bytes) -> dict[int, int]:
    """Those whose value has two bytes, as all that we know do."""
    options, at = {}, 0
    while at + 2 <= len(rest):
        kind, size = rest[at : at + 2]
        at += 2 + size
        if size == 2 and at <= len(rest):
            options[kind] = int.from_bytes(rest[at - 2 : at])
    return options


def _parse_parity(payload: bytes) -> ParityPacket | None:
    _, stream, number, tail, size = _PARITY.unpack_from(payload)
    start = _PARITY.size + size
    if size > _MAX_MASK_BYTES or start > len(payload):
        return None
    left = None if tail & _NO_TAIL == _NO_TAIL else tail & _NO_TAIL
    mask = int.from_bytes(payload[_PARITY.size : start], "little")
    return ParityPacket(stream, number, bool(tail & _ENDS), left, mask, payload[start:])


def unwrap(wrapped: int, near: int, bits: int) -> int:
    """The number closest to `near` whose low bits are `wrapped`."""
    half = 1 << (bits - 1)
    return near + (wrapped - near + half) % (2 * half) - half
