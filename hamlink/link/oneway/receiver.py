"""Follows the numbering of one-way packets, which is how a gap shows.

It only says what it sees. A link and `hamlink decode` each decide what a gap means to them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from ...stats import Stats
from ...wording import count_of
from ..events import DataReceived, StreamEnded
from ..packets import FecKind, FecPacket, ParityPacket, has_parity, unwrap
from .rebuilder import Rebuilder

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
    is_numbered: bool = False
    """Packet numbers show it, so `frames` is exact."""


@dataclass(frozen=True, slots=True)
class Restart(Gap):
    """A stream began before the last one ended, so the end of that one is missing."""

    frames: int = 1
    cause: str = "a new stream begins before the end of the last"


Sighting = Gap | DataReceived | StreamEnded


class Receiver:
    """A caller that gives up at a gap need not read on."""

    def __init__(self, stats: Stats) -> None:
        """`stats` are the scanner's, which show whether anything came between two packets."""
        self.state = ReceiveState.WAITING
        self.rebuilder: Rebuilder | None = None
        self._stats = stats
        self._last: FecPacket | ParityPacket | None = None
        self._skipped_before_last = self._failed_before_last = 0
        self._heard_until = 0  # the number that the next packet on the line should have
        self._delivered_until = 0
        self._numbers_heard = self._numbers_sent = 0

    def follows(self, stream: int) -> bool:
        """Whether this is the stream that is being received, or could be."""
        return self._last is None or self._last.stream == stream

    def last_heard(self, packet: FecPacket | ParityPacket) -> bool:
        """False if its reader stopped at the end of the stream before it."""
        return packet is self._last

    def on_packet(self, packet: FecPacket | ParityPacket) -> Iterator[Sighting]:
        """Take any packet but an abort."""
        if self._is_repeat(packet):
            return
        number = unwrap(packet.number, self._heard_until, _NUMBER_BITS)
        # The line keeps its order, so a number that goes back is a new stream under the old id:
        # a file played twice, or a device that has no randomness and has rebooted.
        same = self.follows(packet.stream) and number >= self._heard_until
        if not (same and self.state is ReceiveState.RECEIVING):
            yield from self._begin_stream(packet)
            number = packet.number
        self._note(packet, number)

        rebuilder = self.rebuilder
        if isinstance(packet, ParityPacket):
            if rebuilder:
                yield from self._deliver(rebuilder.on_parity(number, packet))
        elif rebuilder and packet.kind is FecKind.DATA:
            yield from self._deliver(rebuilder.on_data(number, packet.data))
        else:
            if rebuilder:
                rebuilder.frames_to_end = None
                yield from self.stop_waiting()
            yield from self._deliver([packet._replace(number=number)])

    def stop_waiting(self) -> Iterator[Sighting]:
        """No more parity is coming, so hand on whatever waits for it."""
        if rebuilder := self.rebuilder:
            self._failed_before_last += rebuilder.frames_to_end or 0  # those were this stream's
            yield from self._deliver(rebuilder.give_up())

    def on_input_end(self) -> Iterator[Sighting]:
        yield from self.stop_waiting()
        if self.state is ReceiveState.RECEIVING:
            yield Gap(1, "the end of the stream is missing")
        yield from self._gap_after_end()

    def _begin_stream(self, packet: FecPacket | ParityPacket) -> Iterator[Sighting]:
        yield from self.stop_waiting()
        if self.state is ReceiveState.RECEIVING:
            yield Restart()
        elif not packet.number:
            yield from self._gap_after_end()
        self.state, self._heard_until, self._delivered_until = ReceiveState.RECEIVING, 0, 0
        self.rebuilder = (
            Rebuilder(packet.stream, self._stats) if has_parity(packet.stream) else None
        )

    def _note(self, packet: FecPacket | ParityPacket, number: int) -> None:
        stats, is_numbered = self._stats, isinstance(packet, FecPacket)
        self._numbers_heard += is_numbered
        self._numbers_sent += number + is_numbered - self._heard_until
        stats.frame_loss_rate = 1 - self._numbers_heard / max(1, self._numbers_sent)
        self._last, self._heard_until = packet, number + is_numbered
        self._skipped_before_last = stats.bytes_skipped
        self._failed_before_last = stats.frames_failed

    def _deliver(self, packets: Iterable[FecPacket]) -> Iterator[Sighting]:
        for packet in packets:
            missing, self._delivered_until = (
                packet.number - self._delivered_until,
                packet.number + 1,
            )
            if packet.kind is FecKind.END:
                self.state = ReceiveState.ENDED
            if missing:
                yield Gap(missing, f"lost {count_of(missing, 'frame')}", is_numbered=True)
            yield DataReceived(packet.data)
            if packet.kind is FecKind.END:
                yield StreamEnded()

    def _gap_after_end(self) -> Iterator[Gap]:
        """Between streams no number can show a loss, but a frame that failed does."""
        failed = self._stats.frames_failed - self._failed_before_last
        if failed > 0 and self.state is ReceiveState.ENDED:
            yield Gap(failed, f"lost {count_of(failed, 'frame')} after the end of a stream")

    def _is_repeat(self, packet: FecPacket | ParityPacket) -> bool:
        """The same packet twice running, which a modem may cause. Packet 0 may be a new stream."""
        if packet != self._last:
            return False
        if packet.number == 0:
            return not packet.data
        return self._stats.bytes_skipped == self._skipped_before_last
