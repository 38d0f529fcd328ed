"""Format 0: one row code, between markers of nine bytes.

    sync  | format tail odd extended phase payload_bytes row_bytes | check
    24    | 4      1    1   1        2     16            16        | 7       bits

The check bits make the header an extended Hamming word.
"""

from collections.abc import Iterator
from functools import lru_cache

from bitarray import bitarray

from ..coding import erasures
from ..coding.header import HeaderCode
from ..coding.rows import RowCode
from ..config import MAX_DATA_BITS
from .odds import at_most
from .shape import (
    CACHED_SHAPES,
    CRC_BYTES,
    MAX_FRAME_PAYLOAD,
    MAX_ROW_BYTES,
    Marker,
    Shape,
    bit_distance,
)
from .whitening import whitened

_HEADER_BYTES = 6
_HEADER = HeaderCode(41)
_TAIL = 1 << 36
_LAST_PHASE = 3
_MASK = int.from_bytes(whitened(bytes(_HEADER_BYTES), 0))  # headers are mostly zeros


class PlainShape(Shape):
    SYNC = b"\xd3\x2c\x9a"
    # At a bit error rate of 1e-2 this finds 99.8% of sync words, while noise passes for a whole
    # marker about once in 30 MB.
    SYNC_ERRORS = 2
    MARKER_BYTES = len(SYNC) + _HEADER_BYTES
    IN_PLACE_ERRORS = 8
    CRC_COVERS_LENGTH = False

    __slots__ = ("rows",)

    def __init__(self, rows: RowCode, phase: int = 0) -> None:
        self.rows = rows
        super().__init__(rows.data_bytes, rows.block_bytes, rows.row_bytes, phase)

    @staticmethod
    @lru_cache(CACHED_SHAPES)
    def parse(marker: bytes) -> Marker | None:
        if bit_distance(marker[:-_HEADER_BYTES], PlainShape.SYNC) > PlainShape.SYNC_ERRORS:
            return None
        header = int.from_bytes(marker[-_HEADER_BYTES:]) ^ _MASK
        if (fields := _HEADER.decode(header)) is None:
            return None
        flags, payload_bytes, row_bytes = fields >> 32, fields >> 16 & 0xFFFF, fields & 0xFFFF
        if (
            flags >> 5  # a later format
            or payload_bytes > MAX_FRAME_PAYLOAD
            or row_bytes > MAX_ROW_BYTES
            or payload_bytes + CRC_BYTES > row_bytes * MAX_DATA_BITS
        ):
            return None
        shape = plain_shape(payload_bytes, row_bytes, bool(flags & 8), bool(flags & 4), flags & 3)
        return Marker(shape, bool(fields & _TAIL))

    def _marker(self, is_tail: bool) -> bytes:
        rows = self.rows
        flags = rows.odd << 3 | rows.extended << 2 | self.phase
        sizes = (self.data_bytes - CRC_BYTES) << 16 | rows.row_bytes
        return pack_marker(_TAIL * is_tail | flags << 32 | sizes)

    def alternative(self) -> Shape | None:
        return PlainShape(self.rows, self.phase + 1) if self.phase < _LAST_PHASE else None

    @property
    def code_name(self) -> str:
        return f"({self.rows.rows},{self.rows.data_rows})"

    @property
    def effort(self) -> int:
        return 0

    def body_survival(self, bit_error_rate: float) -> float:
        rows = self.rows
        short_words = 8 * (rows.rows * rows.row_bytes - rows.block_bytes)
        full_words = 8 * rows.row_bytes - short_words
        return (
            at_most(1, rows.rows, bit_error_rate) ** full_words
            * at_most(1, rows.rows - 1, bit_error_rate) ** short_words
        )

    @classmethod
    def marker_survival(cls, bit_error_rate: float) -> float:
        sync = at_most(cls.SYNC_ERRORS, 8 * len(cls.SYNC), bit_error_rate)
        return sync * at_most(1, 8 * _HEADER_BYTES, bit_error_rate)

    def parity(self, data: bytes) -> bitarray:
        return self.rows.parity(data)

    def corrections(self, block: bitarray) -> list[tuple[bytes, int]]:
        correction = self.rows.corrected(block)
        return [correction] if correction else []

    def burst_guesses(self, block: bitarray) -> Iterator[bytes]:
        return erasures.burst_guesses(self.rows, block)

    def slip_guesses(self, front: bytes, back: bytes, lost_bytes: int) -> Iterator[bytes]:
        joins = erasures.rank_joins(self.rows, front, back, lost_bytes)
        yield from erasures.guesses_at(self.rows, front, back, joins)


@lru_cache(CACHED_SHAPES)
def plain_shape(payload_bytes: int, row_bytes: int, odd: bool, extended: bool, phase: int) -> Shape:
    return PlainShape(RowCode(payload_bytes + CRC_BYTES, row_bytes, odd, extended), phase)


def pack_marker(fields: int) -> bytes:
    return PlainShape.SYNC + (_HEADER.encode(fields) ^ _MASK).to_bytes(_HEADER_BYTES)
