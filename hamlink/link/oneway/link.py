"""The FEC-only link: numbered frames and an end mark, with no handshake and no return path."""

from collections import deque
from math import inf
from random import Random

from ...config import LinkConfig
from ...errors import DataLossError, HandshakeError, LinkError, LinkResetError
from ...framing.body import Decoded
from ...framing.encoder import choose_shape
from ...framing.marker import Shape
from ...wording import count_of
from ..base import Link
from ..packets import FEC_HEADER_BYTES, FecKind, FecPacket, Hello, parse_unkeyed
from .receiver import Sequence

# A line that ends with nothing said has either no return path or a dead peer. If we are writing,
# a few empty packets tell which: a dead peer's socket refuses them.
_PROBES = 3
_PROBE_SECONDS = 0.25


class FecLink(Link):
    def __init__(self, config: LinkConfig, rng: Random) -> None:
        super().__init__(config)
        self.ready = True
        self._id = rng.getrandbits(32)
        self._queue: deque[bytes] = deque()  # each entry fills one frame
        self._queued_bytes = self._written_bytes = 0
        self._number = 0
        self._eof_written = self._end_sent = False
        self._aborted = self._peer_aborted = False
        self._sequence = Sequence()
        self._stirred_at = 0.0
        self._held_up = False
        self._probes = 0
        self._probe_at = inf
        self._written_before_eof = 0  # when the line's other direction ended
        self._line_gone = False

    # The application's side

    def write(self, data: bytes) -> None:
        """A write that fits a frame goes into one frame, with others if there is room."""
        if self._line_gone:
            unsent = count_of(len(data), "byte")
            self._fail(LinkResetError(f"the line has closed; could not send {unsent}"))
        size = self.config.max_payload
        self._queued_bytes += len(data)
        self._written_bytes += len(data)
        if self._queue and len(self._queue[-1]) + len(data) <= size:
            self._queue[-1] += data
        else:
            self._queue.extend(data[i : i + size] for i in range(0, len(data), size))

    def write_eof(self) -> None:
        self._eof_written = True

    @property
    def pending_bytes(self) -> int:
        return self._queued_bytes

    def close(self, now: float) -> None:
        super().close(now)
        if self._end_sent or self._line_gone:
            self._done = True

    def abort(self) -> None:
        self._aborted = True
        super().abort()

    @property
    def backlogged(self) -> bool:
        return self.unread_bytes > self.config.window_bytes

    @property
    def relies_on_line(self) -> bool:
        return not self._aborted and (self._written_bytes > 0 or not self._peer_found)

    # Receiving

    @property
    def _peer_found(self) -> bool:
        return self._sequence.stream is not None

    def receive(self, chunk: bytes, now: float) -> None:
        super().receive(chunk, now)
        self._held_up = self.backlogged
        if self._scanner.mid_frame:
            self._stirred_at = now

    def _on_frame(self, frame: Decoded, now: float) -> None:
        packet = parse_unkeyed(frame.payload)
        if isinstance(packet, Hello):
            if self._written_bytes or not (self.at_eof or self._closing):
                self._fail(
                    HandshakeError(
                        "the peer runs a reliable link and this end is FEC-only; "
                        "set reliable=False (--fec-only) at both ends or at neither"
                    )
                )
        elif packet is None:
            return
        elif packet.stream == self._id:
            self._stats.frames_echoed += 1
        elif packet.kind is FecKind.ABORT:
            self._on_abort(packet)
        elif self._closing:
            self.at_eof |= packet.kind is FecKind.END
        elif not self.at_eof:
            self._heard_at = self._stirred_at = now
            self._on_packet(packet)
        elif packet.data:
            self._lose(1, "another stream began while this link was still open,")

    def _on_packet(self, packet: FecPacket) -> None:
        sequence = self._sequence
        if sequence.breaks_off(packet) and not self._lose(1, "the peer restarted", LinkResetError):
            return
        missing = sequence.advance(packet)
        if missing is None:
            return
        if missing and not self._lose(missing, f"lost {count_of(missing, 'frame')}"):
            return
        self._deliver(packet.data)
        self.at_eof = sequence.ended

    def _on_abort(self, packet: FecPacket) -> None:
        """With "skip" we carry on: the peer's next stream will show the loss."""
        if self.config.on_loss == "skip" or self._sequence.stream not in (packet.stream, None):
            return
        if not (self.at_eof or self._closing):
            self._peer_aborted = True
            self._lose(1, "the peer aborted its stream", LinkResetError)
        elif self._written_bytes:
            self._peer_aborted = True
            self._fail(LinkResetError("the peer aborted, and may not have read what we sent"))

    def _lose(self, frames: int, what: str, error: type[LinkError] = DataLossError) -> bool:
        """Count a loss, and say whether the stream goes on."""
        self._stats.frames_lost += frames
        if self.config.on_loss == "error":
            self._fail(error(f"{what} after {count_of(self._delivered_bytes, 'good byte')}"))
        return not self.error

    # Ending

    def _on_line_eof(self, now: float) -> None:
        self._written_before_eof = self._stats.bytes_sent
        if self._stats.wire_bytes_received:
            self._cut_off("the line closed")
        else:
            self._probe_at = now + _PROBE_SECONDS

    def _on_line_lost(self, cause: BaseException | None, now: float) -> None:
        self._line_gone = True
        unsent = self._queued_bytes or (self._pacer.unsent and not self._end_sent)
        # A peer that has finished and left may bounce our own end mark, and that loses nothing.
        only_our_end = self._eof_written and self._written_bytes == self._written_before_eof
        harmless = self.at_eof and only_our_end
        if unsent or (cause and not harmless):
            self._fail(LinkResetError(f"the line failed: {cause or 'closed with data unsent'}"))
        elif self._closing and not (self._end_sent or harmless):
            self._fail(LinkResetError("the line closed before the end of the stream was sent"))
        else:
            self._cut_off("the line closed")
            self._done |= self._closing

    def _cut_off(self, why: str) -> None:
        """Nothing more will come. If the end mark has not, it counts as one lost frame."""
        if self.at_eof or self._closing or self.error:
            return
        if not self._peer_found and self._stats.wire_bytes_received:
            self._fail_without_peer(DataLossError("the line closed before the stream began"))
        else:
            self.at_eof = self._lose(1, f"the end of the stream is missing: {why}")

    def _deadline(self) -> float:
        timeout = self.config.idle_timeout
        if timeout is None or not self._peer_found or self.at_eof or self._closing:
            return self._probe_at
        return self._stirred_at + timeout

    def _on_deadline(self, now: float) -> None:
        if now >= self._probe_at:
            self._probes += 1
            self._probe_at = now + _PROBE_SECONDS if self._probes < _PROBES else inf
            if self._written_bytes and not self._end_sent:
                self._queue.append(b"")
            else:
                self._cut_off("the line closed")
        elif self._held_up:  # the silence may be of our own making
            self._stirred_at, self._held_up = now, self.backlogged
        else:
            self._drain_scanner(now)
            self._cut_off(f"{self.config.idle_timeout:g} s of silence")

    def _make_farewell(self) -> bytes:
        if self._peer_aborted:  # an abort is not answered, or two ends could go on for ever
            return b""
        return self._frame(FecPacket(FecKind.ABORT, self._id, self._number).pack())

    # Sending

    def _frame_time(self) -> float:
        waiting = self._queue or (self._eof_written and not self._end_sent)
        return -inf if waiting and not self._line_gone else inf

    def _next_frame(self, now: float) -> bytes:
        number = self._number
        self._number += 1
        if not self._queue:
            self._end_sent = True
            self._done = self._closing
            return self._frame(FecPacket(FecKind.END, self._id, number).pack())
        data = self._queue.popleft()
        self._queued_bytes -= len(data)
        self._stats.bytes_sent += len(data)
        packet = FecPacket(FecKind.DATA, self._id, number, data).pack()
        return self._frame(packet, choose_shape(len(packet), self.config.data_bits, self.config))

    def _full_frame(self) -> tuple[int, Shape]:
        config = self.config
        size = config.max_payload
        return size, choose_shape(size + FEC_HEADER_BYTES, config.data_bits, config)
