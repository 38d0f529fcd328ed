"""One payload in, one frame out."""

import re
from copy import copy

from ..config import LinkConfig, config_or_default
from ..stats import Stats
from .choice import FixedChoice
from .layered import LayeredShape
from .plain import PlainShape
from .shape import CRC_BYTES, Shape
from .short import has_short_marker
from .whitening import whitened

# A pattern finds a word this short in half the time that `bytes.find` takes.
_PLAIN_SYNC, _LAYERED_SYNC = (re.compile(re.escape(f.SYNC)) for f in (PlainShape, LayeredShape))


class FrameEncoder:
    """Makes frames. It does no I/O."""

    def __init__(self, config: LinkConfig | None = None) -> None:
        self._config = config_or_default(config)
        self._choice = FixedChoice(self._config)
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
        if len(payload) > self._choice.max_payload:
            raise ValueError(
                f"a payload of {len(payload):,} bytes exceeds the {self._choice.max_payload:,} "
                f"that one frame can carry at expected_ber={config.expected_ber:g}; split it"
            )
        frame = encode_frame(payload, self._choice.shape(len(payload)))
        self._stats.frames_sent += 1
        self._stats.bytes_sent += len(payload)
        self._stats.wire_bytes_sent += len(frame)
        return frame


def as_bytes(data: bytes | bytearray | memoryview) -> bytes:
    """An immutable copy of any buffer. Unlike `bytes()`, it refuses an integer."""
    return data if type(data) is bytes else memoryview(data).tobytes()


def encode_frame(payload: bytes, shape: Shape, key: int = 0) -> bytes:
    """The key is XORed into the CRC, which ties the frame to a session and costs no bytes."""
    while True:
        data = payload + (shape.crc(payload) ^ key).to_bytes(CRC_BYTES, "little")
        body = whitened(data + shape.parity(data).tobytes(), shape.phase).tobytes()
        # A payload can whiten into a frame, as when frames are nested. Another shape hides it.
        nested = _PLAIN_SYNC.search(body) or _LAYERED_SYNC.search(body) or has_short_marker(body)
        if not (nested and (alternative := shape.alternative())):
            return b"".join((shape.head, body, shape.tail))
        shape = alternative
