"""Reads FEC-only streams, or a raw capture of a line that carried some, back into bytes."""

import logging
from collections.abc import Iterator

from ..aio.blocking import BLOCK_BYTES, read_some
from ..framing.body import Decoded
from ..framing.scanner import Scanner
from ..framing.traces import SAMPLE_BYTES, has_traces_of_frames
from ..link.events import DataReceived, StreamEnded
from ..link.oneway.receiver import Gap, Receiver, ReceiveState, Sighting
from ..link.packets import FEC_HEADER_BYTES, FecKind, FecPacket, Hello, parse_unkeyed
from ..stats import Stats
from ..wording import count_of

logger = logging.getLogger(__name__)

_NOISY_FAILURES = 2
_MAX_FILL_BYTES = 1 << 28  # for one gap


class Capture:
    """With `salvage` it goes on after a gap, and with `fill` puts zeros in the gap's place."""

    def __init__(self, repair: bool, salvage: bool, fill: bool) -> None:
        self.filled_bytes = 0
        self._scanner = Scanner(repair)
        self._salvage, self._fill = salvage or fill, fill
        self._receiver = Receiver(self._scanner.tally.stats)
        self._output_bytes = 0
        self._good_until = 0  # in the input
        self._saw_hello = False
        self._sample = b""
        self._missing_frames = 0  # of the gap that the next data will close
        self._full_bytes = 0  # the most that a packet of this stream has had

    def stats(self) -> Stats:
        stats = self._scanner.tally.snapshot()
        stats.bytes_received = self._output_bytes - self.filled_bytes
        return stats

    def read(self, wire: int) -> Iterator[bytes]:
        while block := read_some(wire, BLOCK_BYTES):
            self._sample += block[: SAMPLE_BYTES - len(self._sample)]
            yield from self._data_of(self._scanner.scan(block))
        yield from self._data_of(self._scanner.finish())

        if self._receiver.state is ReceiveState.WAITING:
            raise OSError(self._why_no_stream())
        yield from self._take(self._receiver.on_input_end())
        self._end_stream()

    def _data_of(self, frames: Iterator[Decoded]) -> Iterator[bytes]:
        for frame in frames:
            packet = parse_unkeyed(frame.payload)
            if isinstance(packet, Hello):
                self._saw_hello = True
            elif packet and not (isinstance(packet, FecPacket) and packet.kind is FecKind.ABORT):
                yield from self._take(self._receiver.on_packet(packet))
            self._scanner.tally.failed_payloads.clear()

    def _take(self, sightings: Iterator[Sighting]) -> Iterator[bytes]:
        for event in sightings:
            match event:
                case Gap():
                    self._on_gap(event)
                case StreamEnded():
                    self._end_stream()
                case DataReceived(data):
                    self._full_bytes = max(self._full_bytes, len(data))
                    if self._missing_frames and self._fill:
                        yield from self._zeros(is_last=not data)
                    self._good_until = self._scanner.good_until
                    self._output_bytes += len(data)
                    yield data

    def _on_gap(self, gap: Gap) -> None:
        self._scanner.tally.stats.frames_lost += gap.frames
        offsets = f"output byte {self._output_bytes:,} (input byte {self._good_until:,})"
        where = f"{gap.cause} at {offsets}"
        if not self._salvage:
            stats = self._scanner.tally.stats
            is_noise = stats.frames_failed >= max(_NOISY_FAILURES, stats.frames_received)
            hint = "the line is too noisy for this code (see encode --expected-ber); " * is_noise
            raise OSError(f"{where}; {hint}--salvage keeps all that can be read")
        logger.warning(where)
        self._missing_frames += gap.frames
        if not gap.is_numbered:
            self._end_stream()

    def _end_stream(self) -> None:
        if self._missing_frames and self._fill:
            logger.warning("that gap's length is unknown, so any later offsets are too low")
        self._missing_frames = self._full_bytes = 0

    def _zeros(self, is_last: bool) -> Iterator[bytes]:
        """A frame that failed still shows its size in a marker. Others get the largest seen."""
        sizes, frames = self._scanner.tally.failed_payloads, self._missing_frames
        is_exact = len(sizes) == frames and not self._receiver.rebuilder
        if is_exact:
            count = sum(max(0, size - FEC_HEADER_BYTES) for size in sizes)
        else:
            each = max([self._full_bytes, *(size - FEC_HEADER_BYTES for size in sizes)])
            count = frames * each
        if count > _MAX_FILL_BYTES:
            raise OSError(f"a gap of {count:,} bytes is too long to fill; leave out --fill")
        if is_exact or not is_last:  # a stream's last frame is seldom full
            basis = "" if is_exact else f", which is right if each lost frame had {each:,}"
            logger.warning(f"filled it with {count_of(count, 'zero byte')}{basis}")
            self._missing_frames = 0
            self._output_bytes += count
            self.filled_bytes += count
            for offset in range(0, count, BLOCK_BYTES):
                yield bytes(min(BLOCK_BYTES, count - offset))

    def _why_no_stream(self) -> str:
        stats = self._scanner.tally.stats
        size = count_of(stats.wire_bytes_received, "byte")
        if self._saw_hello:
            cause = "it is from a reliable link"
        elif stats.frames_received:
            cause = "it has only bare frames, which hamlink.FrameDecoder reads"
        elif not stats.wire_bytes_received:
            cause = "it is empty"
        elif has_traces_of_frames(self._sample, stats.wire_bytes_received, stats.frames_failed):
            return (
                f"the input has hamlink frames, but is too noisy: none in {size} can be read; "
                "encode it with --expected-ber, or with a higher one"
            )
        else:
            cause = f"no frame in {size}; it is not hamlink's, or the baud rate was wrong"
        return f"the input is no FEC-only stream: {cause}"
