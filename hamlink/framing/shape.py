"""What the scanner needs of a frame format.

A subclass is a format. An instance is what one marker says about its frame.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple
from zlib import crc32

from bitarray import bitarray

from ..config import MAX_PAYLOAD

CRC_BYTES = 4
MAX_FRAME_PAYLOAD = MAX_PAYLOAD + 16  # room for a link's own header
MAX_ROW_BYTES = MAX_FRAME_PAYLOAD + CRC_BYTES
MAX_BODY_BYTES = 5 * MAX_ROW_BYTES  # two data rows that are nearly one, and four parity rows
CACHED_SHAPES = 128  # a link uses a handful; this keeps a flood of markers to about 200 kB


class Marker(NamedTuple):
    shape: "Shape"
    is_tail: bool


class Shape(ABC):
    SYNC: ClassVar[bytes]
    SYNC_ERRORS: ClassVar[int]
    """So many wrong bits are let through in a sync word."""
    MARKER_BYTES: ClassVar[int]
    IN_PLACE_ERRORS: ClassVar[int]
    """A marker with more is not where it should be: other bytes differ in half their bits."""
    WEAK_MARKERS: ClassVar[bool] = False
    """They turn up by chance, so one alone does not show that there was a frame."""
    CRC_COVERS_LENGTH: ClassVar[bool] = True
    """Or else a misread length can pass: four zero bytes are the CRC of an empty payload."""

    __slots__ = ("body_bytes", "data_bytes", "head", "phase", "row_bytes", "tail", "wire_bytes")

    def __init__(self, data_bytes: int, body_bytes: int, row_bytes: int, phase: int) -> None:
        self.data_bytes = data_bytes
        """The payload and its CRC, with which the body begins."""
        self.body_bytes = body_bytes
        self.row_bytes = row_bytes
        """Of the row code that spans the whole body, and so keeps the burst promise; or 0."""
        self.phase = phase
        self.head, self.tail = self._marker(is_tail=False), self._marker(is_tail=True)
        self.wire_bytes = len(self.head) + body_bytes + len(self.tail)

    @staticmethod
    @abstractmethod
    def parse(marker: bytes) -> Marker | None:
        """The meaning of `MARKER_BYTES` bytes, or None if they are no marker of this format."""

    @abstractmethod
    def _marker(self, is_tail: bool) -> bytes: ...

    @abstractmethod
    def alternative(self) -> "Shape | None":
        """One that is as strong and has another body, for when this one's has a marker in it."""

    @property
    @abstractmethod
    def code_name(self) -> str: ...

    @property
    @abstractmethod
    def effort(self) -> int:
        """Roughly the most microseconds that `corrections` adds to the cost of reading a body."""

    @abstractmethod
    def body_survival(self, bit_error_rate: float) -> float:
        """The chance that `corrections` has the right data, under independent errors."""

    @classmethod
    @abstractmethod
    def marker_survival(cls, bit_error_rate: float) -> float: ...

    def survival(self, bit_error_rate: float) -> float:
        """The chance that the body survives, and at least one marker."""
        all_lost = (1 - self.marker_survival(bit_error_rate)) ** (2 if self.tail else 1)
        return (1 - all_lost) * self.body_survival(bit_error_rate)

    def crc(self, payload: bytes) -> int:
        return crc32(payload, crc32(len(payload).to_bytes(2)) if self.CRC_COVERS_LENGTH else 0)

    @abstractmethod
    def parity(self, data: bytes) -> bitarray:
        """The rest of the body, before whitening."""

    # Guesses at the data, the likeliest first. Only the CRC can tell which is right.

    @abstractmethod
    def corrections(self, block: bitarray) -> Iterable[tuple[bytes, int]]:
        """At most two, each with the number of bits in the block that it takes to be wrong."""

    @abstractmethod
    def burst_guesses(self, block: bitarray) -> Iterator[bytes]: ...

    @abstractmethod
    def slip_guesses(self, front: bytes, back: bytes, lost_bytes: int) -> Iterator[bytes]: ...

    def errors(self, data: bytes, block: bitarray) -> bitarray:
        """The bits of the block that are wrong, if this is its data."""
        return bitarray(data) + self.parity(data) ^ block


def bit_distance(a: bytes | bytearray, b: bytes) -> int:
    return 0 if a == b else (int.from_bytes(a) ^ int.from_bytes(b)).bit_count()
