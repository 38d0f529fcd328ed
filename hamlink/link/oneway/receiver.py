"""Follows the numbering of one-way packets, which is how a gap shows.

It only says what it sees. A link and `hamlink decode` each decide what a gap means to them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from ...stats import Stats
from ...wording import count_of
from ..events import DataReceived, StreamEnded
from ..packets import FecKind, FecPacket, unwrap

_NUMBER_BITS = 32


class ReceiveState(Enum):
    WAITING = auto()
    RECEIVING = auto()
    ENDED = auto()


@dataclass(frozen=True, slots=True)
class Gap:
    frames: int
    """At least this many are missing."""
    cause: str


@dataclass(frozen=True, slots=True)
class Restart(Gap):
    """A stream began before the last one ended, so the end of that one is missing."""

    frames: int = 1
    cause: str = "a new stream begins before the end of the last"


class Receiver:
    def __init__(self, stats: Stats) -> None:
        """`stats` are the scanner's, which show whether anything came between two packets."""
        self.state = ReceiveState.WAITING
        self._stats = stats
        self._last: FecPacket | None = None
        self._skipped_before_last = self._failed_before_last = 0

    def follows(self, stream: int) -> bool:
        """Whether this is the stream that is being received, or could be."""
        return self._last is None or self._last.stream == stream

    def on_packet(self, packet: FecPacket) -> Iterator[Gap | DataReceived | StreamEnded]:
        """Take a data or end packet. A caller that gives up at a gap need not read on."""
        if self._is_repeat(packet):
            return
        missing = packet.number
        if self._last and self.state is ReceiveState.RECEIVING:
            expected = self._last.number + 1
            ahead = unwrap(packet.number, expected, _NUMBER_BITS) - expected
            # The line keeps its order, so a number that goes back is a new stream under the old
            # id: a file played twice, or a device that has no randomness and has rebooted.
            if packet.stream == self._last.stream and ahead >= 0:
                missing = ahead
            else:
                yield Restart()
        elif not missing:
            yield from self._gap_after_end()
        ends = packet.kind is FecKind.END
        self.state = ReceiveState.ENDED if ends else ReceiveState.RECEIVING
        self._last, self._skipped_before_last = packet, self._stats.bytes_skipped
        self._failed_before_last = self._stats.frames_failed
        if missing:
            yield Gap(missing, f"lost {count_of(missing, 'frame')}")
        yield DataReceived(packet.data)
        if ends:
            yield StreamEnded()

    def on_input_end(self) -> Iterator[Gap]:
        if self.state is ReceiveState.RECEIVING:
            yield Gap(1, "the end of the stream is missing")
        yield from self._gap_after_end()

    def _gap_after_end(self) -> Iterator[Gap]:
        """Between streams no number can show a loss, but a frame that failed does."""
        failed = self._stats.frames_failed - self._failed_before_last
        if failed and self.state is ReceiveState.ENDED:
            yield Gap(failed, f"lost {count_of(failed, 'frame')} after the end of a stream")

    def _is_repeat(self, packet: FecPacket) -> bool:
        """The same packet twice running, which a modem may cause. Packet 0 may be a new stream."""
        if packet != self._last:
            return False
        if packet.number == 0:
            return not packet.data
        return self._stats.bytes_skipped == self._skipped_before_last
