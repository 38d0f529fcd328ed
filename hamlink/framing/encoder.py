"""One payload in, one frame out."""

from copy import copy
from zlib import crc32

from ..config import LinkConfig, config_or_default
from ..stats import Stats
from .plain import CRC_BYTES, SYNC, Shape, shape_of
from .whitening import PHASES, whitened


class FrameEncoder:
    """Makes frames. It does no I/O."""

    def __init__(self, config: LinkConfig | None = None) -> None:
        self._config = config_or_default(config)
        self._stats = Stats()

    @property
    def stats(self) -> Stats:
        return copy(self._stats)

    def encode(self, payload: bytes | bytearray | memoryview) -> bytes:
        """The frame for a payload of up to `max_payload` bytes."""
        payload = as_bytes(payload)
        config = self._config
        if len(payload) > config.max_payload:
            raise ValueError(
                f"a payload of {len(payload):,} bytes exceeds max_payload={config.max_payload}; "
                "split it, or raise max_payload"
            )
        frame = encode_frame(payload, choose_shape(len(payload), config.data_bits, config))
        self._stats.frames_sent += 1
        self._stats.bytes_sent += len(payload)
        self._stats.wire_bytes_sent += len(frame)
        return frame


def as_bytes(data: bytes | bytearray | memoryview) -> bytes:
    """An immutable copy of any buffer. Unlike `bytes()`, it refuses an integer."""
    return data if type(data) is bytes else memoryview(data).tobytes()


def choose_shape(payload_bytes: int, data_bits: int, config: LinkConfig) -> Shape:
    """The narrowest rows that keep both to `data_bits` and to the burst promise."""
    row_bytes = max(-(-config.burst_bits // 8), -(-(payload_bytes + CRC_BYTES) // data_bits))
    return shape_of(payload_bytes, row_bytes, config.parity == "odd", config.extended, 0)


def encode_frame(payload: bytes, shape: Shape, key: int = 0) -> bytes:
    """The key is XORed into the CRC, which ties the frame to a session and costs no bytes."""
    code = shape.code
    data = payload + (crc32(payload) ^ key).to_bytes(CRC_BYTES, "little")
    block = data + code.parity(data).tobytes()
    # A payload can whiten into a frame, as when frames are nested. Another phase hides it again.
    for phase in range(PHASES):
        body = whitened(block, phase).tobytes()
        if SYNC not in body:
            break
    if phase:
        shape = Shape(code, phase)
    return b"".join((shape.head, body, shape.tail))
