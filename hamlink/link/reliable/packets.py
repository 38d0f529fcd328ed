"""Session packets, which travel under a key made from both ends' ids.

docs/protocol.md gives the layouts. The parser returns None for anything it does not understand.
"""

from enum import IntEnum
from struct import Struct
from typing import NamedTuple
from zlib import crc32

NUMBER_BITS = 16
OFFSET_BITS = 32
MAX_BITMAP_BYTES = 32
CONTROL_BYTES = 64
"""Every end takes a packet this long, however small its `max_payload`."""

_ACK = Struct(">HIIBBB")
_NUMBER = Struct(">H")
_OFFSET = Struct(">I")
DATA_HEADER_BYTES = 1 + _NUMBER.size + _OFFSET.size

_KIND, _HAS_ACK, _TURN, _MORE, _UNREAD, _RESERVED = 0x07, 0x08, 0x10, 0x20, 0x40, 0x80


class Kind(IntEnum):
    ACK = 0
    DATA = 1
    END = 2
    POLL = 3
    CLOSE = 4
    CLOSED = 5
    RESET = 6


_KINDS = {kind.value: kind for kind in Kind}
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
    garbled: int
    bitmap: int
    """Bit i is set if packet `latest - 1 - i` arrived."""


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

    def pack(self) -> bytes:
        kind, ack, number, offset, data, unread, turn, more = self
        flags = _HAS_ACK * (ack is not None) | _UNREAD * unread | _TURN * turn | _MORE * more
        packet = (kind | flags).to_bytes()
        if ack is not None:
            latest, acked, window, noise, garbled, bitmap = ack
            size = -(-bitmap.bit_length() // 8)
            packet += _ACK.pack(
                latest & 0xFFFF, acked & 0xFFFFFFFF, window, noise, garbled & 0xFF, size
            )
            packet += bitmap.to_bytes(size, "little")
        if kind in NUMBERED:
            packet += _NUMBER.pack(number & 0xFFFF)
        if kind in WITH_DATA:
            packet += _OFFSET.pack(offset & 0xFFFFFFFF) + data
        return packet


def ack_bytes(ack: Ack) -> int:
    return _ACK.size + -(-ack.bitmap.bit_length() // 8)


def parse_session(payload: bytes) -> Packet | None:
    if not payload or payload[0] & _RESERVED or (kind := _KINDS.get(payload[0] & _KIND)) is None:
        return None
    flags, at = payload[0], 1
    ack, number, offset, data = None, 0, 0, b""
    if flags & _HAS_ACK:
        if len(payload) < at + _ACK.size:
            return None
        latest, acked, window, noise, garbled, size = _ACK.unpack_from(payload, at)
        if size > MAX_BITMAP_BYTES:
            return None
        at += _ACK.size + size
        bitmap = int.from_bytes(payload[at - size : at], "little")
        ack = Ack(latest, acked, window, noise, garbled, bitmap)
    if kind in NUMBERED:
        at += _NUMBER.size
        number = int.from_bytes(payload[at - _NUMBER.size : at])
    if kind in WITH_DATA:
        at += _OFFSET.size
        offset, data = int.from_bytes(payload[at - _OFFSET.size : at]), payload[at:]
    if at > len(payload):
        return None
    unread, turn, more = bool(flags & _UNREAD), bool(flags & _TURN), bool(flags & _MORE)
    return Packet(kind, ack, number, offset, data, unread, turn, more)


def session_key(sender: int, receiver: int) -> int:
    """Never 0, and never the same for both directions: the low two bits see to that."""
    return crc32(sender.to_bytes(4) + receiver.to_bytes(4)) & ~3 | (1 if sender < receiver else 2)
