"""The packets in frames with key 0, which both kinds of link must recognise.

docs/protocol.md gives the layouts. The parser returns None for anything it does not understand.
"""

from dataclasses import dataclass
from enum import IntEnum
from struct import Struct
from typing import NamedTuple

VERSION = 1
_PLAIN, _LAYERED = 0x01, 0x02  # bit f of a hello's `formats`: this end decodes format f

_HELLO = Struct(">BBBIIHIH")
_FEC = Struct(">BII")
HELLO_BYTES = _HELLO.size
FEC_HEADER_BYTES = _FEC.size

_HELLO_TYPE = 1
_ESTABLISHED, _BUSY, _HALF_DUPLEX = 0x01, 0x02, 0x04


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
    half_duplex: bool = False
    established: bool = False
    """The sender is in session with `heard`, and needs no answer."""
    busy: bool = False
    """The sender is in session with someone else, and asks whether `heard` is really there."""

    def pack(self) -> bytes:
        flags = (
            _ESTABLISHED * self.established | _BUSY * self.busy | _HALF_DUPLEX * self.half_duplex
        )
        ids = self.sender, self.heard
        limits = self.max_payload, self.window
        formats = _PLAIN | _LAYERED * self.layers
        return _HELLO.pack(_HELLO_TYPE, VERSION, flags, *ids, *limits, formats)


class FecPacket(NamedTuple):
    kind: FecKind
    stream: int
    number: int
    data: bytes = b""

    def pack(self) -> bytes:
        return _FEC.pack(self.kind, self.stream, self.number & 0xFFFFFFFF) + self.data


def parse_unkeyed(payload: bytes) -> Hello | FecPacket | None:
    if len(payload) >= _FEC.size and payload[0] in _FEC_KINDS:
        kind, stream, number = _FEC.unpack_from(payload)
        return FecPacket(_FEC_KINDS[kind], stream, number, payload[_FEC.size :])
    if len(payload) < _HELLO.size or payload[0] != _HELLO_TYPE:
        return None
    # A later version speaks version 1 to us. Its further flags, formats and options mean nothing.
    _, version, flags, sender, heard, max_payload, window, formats = _HELLO.unpack_from(payload)
    if not (version and sender and max_payload and window):
        return None
    return Hello(
        sender=sender,
        heard=heard,
        max_payload=max_payload,
        window=window,
        layers=bool(formats & _LAYERED),
        half_duplex=bool(flags & _HALF_DUPLEX),
        established=bool(flags & _ESTABLISHED),
        busy=bool(flags & _BUSY),
    )


def unwrap(wrapped: int, near: int, bits: int) -> int:
    """The number closest to `near` whose low bits are `wrapped`."""
    half = 1 << (bits - 1)
    return near + (wrapped - near + half) % (2 * half) - half
