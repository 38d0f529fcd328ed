"""Wire bytes in, good payloads out."""

from dataclasses import dataclass

from ..config import LinkConfig, config_or_default
from ..stats import Stats
from .encoder import as_bytes
from .scanner import Scanner


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame whose CRC is right."""

    payload: bytes


class FrameDecoder:
    """Finds, corrects and checks frames. It does no I/O, and has no clock.

    Each frame names its own code, so of a config only `repair` matters.
    """

    def __init__(self, config: LinkConfig | None = None) -> None:
        self._scanner = Scanner(config_or_default(config).repair)

    @property
    def stats(self) -> Stats:
        return self._scanner.tally.snapshot()

    def feed(self, chunk: bytes | bytearray | memoryview) -> list[Frame]:
        """The frames that these bytes complete. A frame does not wait for its tail marker."""
        return [Frame(decoded.payload) for decoded in self._scanner.scan(as_bytes(chunk))]

    def finish(self) -> list[Frame]:
        """Say that the input has ended. This may save a cut frame, and settles the counters."""
        return [Frame(decoded.payload) for decoded in self._scanner.finish()]
