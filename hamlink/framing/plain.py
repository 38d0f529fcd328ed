"""The nine bytes at each end of a frame. Either marker alone says where the body lies.

    sync  | format tail odd extended phase payload_bytes row_bytes | check
    24    | 4      1    1   1        2     16            16        | 7       bits

The check bits make the header an extended Hamming word.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from ..coding.rows import RowCode
from ..coding.word import data_positions
from ..config import MAX_DATA_BITS, MAX_PAYLOAD
from .whitening import whitened

SYNC = b"\xd3\x2c\x9a"
MARKER_BYTES = 9
CRC_BYTES = 4
MAX_FRAME_PAYLOAD = MAX_PAYLOAD + 16  # room for a link's own header
MAX_ROW_BYTES = MAX_FRAME_PAYLOAD + CRC_BYTES
MAX_BODY_BYTES = 5 * MAX_ROW_BYTES  # two data rows that are nearly one, and four parity rows

_HEADER_BYTES = MARKER_BYTES - len(SYNC)
_FIELD_BITS = 41
_CHECK_BITS = 7
_TAIL = 1 << 36
_MASK = int.from_bytes(whitened(bytes(_HEADER_BYTES), 0))  # headers are mostly zeros
_CACHED_SHAPES = 128  # a link uses a handful; this keeps a flood of markers to about 100 kB

# Two wrong bits are let through. At a bit error rate of 1e-2 that finds 99.8% of sync words,
# while noise passes for a whole marker about once in 30 MB.
SYNC_ERRORS = 2


class Shape:
    """What a marker says about its frame."""

    __slots__ = ("code", "head", "phase", "tail")

    def __init__(self, code: RowCode, phase: int) -> None:
        self.code = code
        self.phase = phase
        flags = code.odd << 3 | code.extended << 2 | phase
        fields = flags << 32 | (code.data_bytes - CRC_BYTES) << 16 | code.row_bytes
        self.head = _pack(fields)
        self.tail = _pack(fields | _TAIL)


class Marker(NamedTuple):
    shape: Shape
    is_tail: bool


@lru_cache(_CACHED_SHAPES)
def shape_of(payload_bytes: int, row_bytes: int, odd: bool, extended: bool, phase: int) -> Shape:
    return Shape(RowCode(payload_bytes + CRC_BYTES, row_bytes, odd, extended), phase)


@lru_cache(_CACHED_SHAPES)
def parse_marker(marker: bytes) -> Marker | None:
    """The meaning of nine bytes, or None if they are no marker that this version knows."""
    if bit_distance(marker[: len(SYNC)], SYNC) > SYNC_ERRORS:
        return None
    header = int.from_bytes(marker[len(SYNC) :]) ^ _MASK
    fields, check = divmod(header, 1 << _CHECK_BITS)
    flip = _FLIP_BY_SYNDROME.get(check ^ _check_bits(fields))
    if flip is None:
        return None
    fields ^= flip
    flags, payload_bytes, row_bytes = fields >> 32, fields >> 16 & 0xFFFF, fields & 0xFFFF
    if (
        flags >> 5  # a later format
        or payload_bytes > MAX_FRAME_PAYLOAD
        or row_bytes > MAX_ROW_BYTES
        or payload_bytes + CRC_BYTES > row_bytes * MAX_DATA_BITS
    ):
        return None
    shape = shape_of(payload_bytes, row_bytes, bool(flags & 8), bool(flags & 4), flags & 3)
    return Marker(shape, bool(fields & _TAIL))


def find_marker(buffer: bytearray, start: int, stop: int) -> tuple[int, Marker] | None:
    """The first marker that lies wholly in buffer[start:stop], and its index."""
    while match := _NEAR_SYNC.search(buffer, start, stop - _HEADER_BYTES):
        index = match.start()
        if marker := parse_marker(bytes(buffer[index : index + MARKER_BYTES])):
            return index, marker
        start = index + 1
    return None


def frame_bytes(code: RowCode) -> int:
    return code.block_bytes + 2 * MARKER_BYTES


def bit_distance(a: bytes | bytearray, b: bytes) -> int:
    return 0 if a == b else (int.from_bytes(a) ^ int.from_bytes(b)).bit_count()


def _pack(fields: int) -> bytes:
    header = fields << _CHECK_BITS | _check_bits(fields)
    return SYNC + (header ^ _MASK).to_bytes(_HEADER_BYTES)


def _check_bits(fields: int) -> int:
    """The parity bits at positions 1, 2, 4 ... 32, first to last, then the overall parity."""
    check = 0
    for group in _PARITY_GROUPS:
        check = check << 1 | (fields & group).bit_count() & 1
    return check << 1 | (fields.bit_count() + check.bit_count()) & 1


def _near(pattern: bytes, errors: int) -> bytes:
    """A regular expression for `pattern` with at most `errors` wrong bits."""
    if not pattern:
        return b""
    branches = []
    for spent in range(errors + 1):
        values = bytes(v for v in range(256) if (v ^ pattern[0]).bit_count() == spent)
        branches.append(b"[%b]%b" % (re.escape(values), _near(pattern[1:], errors - spent)))
    return b"(?:%b)" % b"|".join(branches)


_PARITY_GROUPS = [
    sum(1 << i for i, p in enumerate(reversed(data_positions(_FIELD_BITS))) if p >> bit & 1)
    for bit in range(_CHECK_BITS - 1)
]
_FLIP_BY_SYNDROME = {
    0: 0,
    **{1 << i: 0 for i in range(_CHECK_BITS)},
    **{_check_bits(1 << i): 1 << i for i in range(_FIELD_BITS)},
}
# Opening with one plain class lets the engine skip most bytes without trying the branches.
_NEAR_SYNC = re.compile(
    b"[%b]..(?<=%b)"
    % (
        re.escape(bytes(v for v in range(256) if (v ^ SYNC[0]).bit_count() <= SYNC_ERRORS)),
        _near(SYNC, SYNC_ERRORS),
    ),
    re.DOTALL,
)
