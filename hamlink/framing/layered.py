"""Format 1: a layered code, between markers of 16 bytes that survive as much noise as it does.

sync  | tail phase depth payload_bytes row_bytes - 1
32    | 1    1     7     15            12              bits, in Golay words
"""

from collections.abc import Iterator
from functools import lru_cache

from bitarray import bitarray

from ..coding import erasures, golay
from ..coding.layers import LayeredCode
from .odds import at_most
from .shape import CACHED_SHAPES, CRC_BYTES, MAX_FRAME_PAYLOAD, Marker, Shape, bit_distance
from .whitening import whitened

DEPTHS = tuple(3 + 2 * (n + n * n // 128) for n in range(128))
"""Those that a first layer may have: 3, 5, 7 and so on, in growing steps up to 509."""

# Of all 128 bits. A true marker has more once in 5,000 at a bit error rate of 5e-2, and noise
# has no more about once in 100 MB.
_MARKER_ERRORS = 16
_MASK = int.from_bytes(whitened(bytes(golay.WORDS_BYTES), 0))
_EFFORT_PER_WORD = 25


class LayeredShape(Shape):
    SYNC = b"\x6b\xe1\x47\xb4"
    SYNC_ERRORS = 5
    MARKER_BYTES = len(SYNC) + golay.WORDS_BYTES
    IN_PLACE_ERRORS = 24

    __slots__ = ("code", "rows")

    def __init__(self, code: LayeredCode, phase: int = 0) -> None:
        self.code, self.rows = code, code.last
        super().__init__(code.data_bytes, code.block_bytes, code.last.row_bytes, phase)

    @staticmethod
    @lru_cache(CACHED_SHAPES)
    def parse(marker: bytes) -> Marker | None:
        if bit_distance(marker[: -golay.WORDS_BYTES], LayeredShape.SYNC) > LayeredShape.SYNC_ERRORS:
            return None
        fields = golay.decode(int.from_bytes(marker[-golay.WORDS_BYTES :]) ^ _MASK)
        if fields is None or bit_distance(marker, pack_marker(fields)) > _MARKER_ERRORS:
            return None
        depth, payload_bytes = DEPTHS[fields >> 27 & 0x7F], fields >> 12 & 0x7FFF
        shape = layered_shape(payload_bytes, depth, 1 + (fields & 0xFFF), fields >> 34 & 1)
        return Marker(shape, bool(fields >> 35)) if shape else None

    def _marker(self, is_tail: bool) -> bytes:
        flags = is_tail << 8 | self.phase << 7 | DEPTHS.index(self.code.depth)
        sizes = (self.data_bytes - CRC_BYTES) << 12 | self.row_bytes - 1
        return pack_marker(flags << 27 | sizes)

    def alternative(self) -> Shape | None:
        return None if self.phase else LayeredShape(self.code, phase=1)

    @property
    def code_name(self) -> str:
        return "layers " + "/".join(str(layer.depth) for layer in self.code.layers)

    @property
    def effort(self) -> int:
        return _EFFORT_PER_WORD * self.code.word_count + self.data_bytes // 4

    def body_survival(self, bit_error_rate: float) -> float:
        return self.code.survival(bit_error_rate)

    @classmethod
    def marker_survival(cls, bit_error_rate: float) -> float:
        word = at_most(3, 24, bit_error_rate)
        sync = at_most(cls.SYNC_ERRORS, 8 * len(cls.SYNC), bit_error_rate)
        return sync * at_most(1, 4, 1 - word)

    def parity(self, data: bytes) -> bitarray:
        return self.code.parity(data)

    def corrections(self, block: bitarray) -> Iterator[tuple[bytes, int]]:
        data = block[: 8 * self.data_bytes].tobytes()
        if not self.errors(data, block).any():
            yield data, 0
            return
        if voted := self.code.voted(block):
            yield voted, self.errors(voted, block).count()
        # Votes may go astray in a burst, which the last layer is certain to correct.
        if correction := self.rows.corrected(block):
            data = correction[0][: self.data_bytes]
            yield data, self.errors(data, block).count()

    def burst_guesses(self, block: bitarray) -> Iterator[bytes]:
        return (guess[: self.data_bytes] for guess in erasures.burst_guesses(self.rows, block))

    def slip_guesses(self, front: bytes, back: bytes, lost_bytes: int) -> Iterator[bytes]:
        return self.code.slip_guesses(front, back, lost_bytes)


@lru_cache(CACHED_SHAPES)
def layered_shape(payload_bytes: int, depth: int, row_bytes: int, phase: int) -> Shape | None:
    """None if the format does not allow it."""
    code = LayeredCode(payload_bytes + CRC_BYTES, depth, row_bytes)
    allowed = code.words_fit and payload_bytes <= MAX_FRAME_PAYLOAD
    return LayeredShape(code, phase) if allowed else None


def pack_marker(fields: int) -> bytes:
    return LayeredShape.SYNC + (golay.encode(fields) ^ _MASK).to_bytes(golay.WORDS_BYTES)
