"""Format 2: short frames, whose markers have four bytes.

    sync | width tail payload_bytes | check
    16   | 2     1    8             | 5       bits

The body is that of a plain frame, with rows of 1, 2 or 4 bytes. Width 0 is a *bare* frame: it has
no parity and no tail marker, so the tail bit is the top of its length.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from bitarray import bitarray

from ..coding.header import HeaderCode
from ..coding.rows import RowCode
from ..config import MAX_DATA_BITS
from .odds import at_most
from .plain import PlainShape
from .shape import CACHED_SHAPES, CRC_BYTES, Marker, Shape, bit_distance
from .whitening import whitened

ROW_BYTES = 0, 1, 2, 4
MAX_SHORT_PAYLOAD, MAX_BARE_PAYLOAD = 255, 511

_HEADER_BYTES = 2
_HEADER = HeaderCode(11)
_MASK = int.from_bytes(whitened(bytes(_HEADER_BYTES), 0))
_MARKER_ERRORS = 1  # of all 32 bits. Even so, noise passes for a marker once in 64 kB


class _ShortMarkers(Shape):
    SYNC = b"\x1d\x4e"
    SYNC_ERRORS = _MARKER_ERRORS
    MARKER_BYTES = len(SYNC) + _HEADER_BYTES
    IN_PLACE_ERRORS = 4
    WEAK_MARKERS = True
    CRC_COVERS_LENGTH = True

    __slots__ = ()

    @staticmethod
    @lru_cache(CACHED_SHAPES)
    def parse(marker: bytes) -> Marker | None:
        fields = _HEADER.decode(int.from_bytes(marker[-_HEADER_BYTES:]) ^ _MASK)
        if fields is None or bit_distance(marker, pack_marker(fields)) > _MARKER_ERRORS:
            return None
        row_bytes = ROW_BYTES[fields >> 9]
        is_tail, payload_bytes = divmod(fields & 0x1FF, 0x100 if row_bytes else 0x200)
        shape = short_shape(payload_bytes, row_bytes)
        return Marker(shape, bool(is_tail)) if shape else None

    def _marker(self, is_tail: bool) -> bytes:
        if is_tail and not self.row_bytes:
            return b""
        width = ROW_BYTES.index(self.row_bytes)
        return pack_marker(width << 9 | is_tail << 8 | self.data_bytes - CRC_BYTES)

    def alternative(self) -> Shape:
        """A short marker has no room for a phase, so the payload goes in a plain frame."""
        row_bytes = max(self.row_bytes, -(-self.data_bytes // MAX_DATA_BITS))
        return PlainShape(RowCode(self.data_bytes, row_bytes, odd=False, extended=True))

    @classmethod
    def marker_survival(cls, bit_error_rate: float) -> float:
        return at_most(_MARKER_ERRORS, 8 * cls.MARKER_BYTES, bit_error_rate)


class ShortShape(_ShortMarkers, PlainShape):
    __slots__ = ()


class BareShape(_ShortMarkers):
    __slots__ = ()

    def __init__(self, data_bytes: int) -> None:
        super().__init__(data_bytes, body_bytes=data_bytes, row_bytes=0, phase=0)

    @property
    def code_name(self) -> str:
        return "none"

    @property
    def effort(self) -> int:
        return 0

    def body_survival(self, bit_error_rate: float) -> float:
        return at_most(0, 8 * self.body_bytes, bit_error_rate)

    def parity(self, data: bytes) -> bitarray:
        return bitarray()

    def corrections(self, block: bitarray) -> list[tuple[bytes, int]]:
        return [(block.tobytes(), 0)]

    def burst_guesses(self, block: bitarray) -> Iterator[bytes]:
        return iter(())

    def slip_guesses(self, front: bytes, back: bytes, lost_bytes: int) -> Iterator[bytes]:
        return iter(())


@lru_cache(CACHED_SHAPES)
def short_shape(payload_bytes: int, row_bytes: int) -> Shape | None:
    """None if the format does not allow it."""
    data_bytes = payload_bytes + CRC_BYTES
    if not row_bytes:
        return BareShape(data_bytes) if payload_bytes <= MAX_BARE_PAYLOAD else None
    fits = payload_bytes <= MAX_SHORT_PAYLOAD and data_bytes <= row_bytes * MAX_DATA_BITS
    if fits and row_bytes in ROW_BYTES:
        return ShortShape(RowCode(data_bytes, row_bytes, odd=False, extended=True))
    return None


def pack_marker(fields: int) -> bytes:
    return ShortShape.SYNC + (_HEADER.encode(fields) ^ _MASK).to_bytes(_HEADER_BYTES)


_SYNC_PATTERN = re.compile(re.escape(ShortShape.SYNC))


def has_short_marker(body: bytes) -> bool:
    """One with no wrong bit, which random bytes have once in 2 MB."""
    for sync in _SYNC_PATTERN.finditer(body):
        header = int.from_bytes(body[sync.end() : sync.end() + _HEADER_BYTES])
        fields = _HEADER.decode(header ^ _MASK)
        if fields is not None and body.startswith(pack_marker(fields), sync.start()):
            return True
    return False
