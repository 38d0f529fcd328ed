"""The one-way link: a sender and a receiver that share nothing but the line and its end."""

from collections.abc import Iterator
from math import inf
from random import Random

from ...config import LinkConfig
from ...errors import DataLossError, HandshakeError, LinkError, LinkResetError
from ...framing.body import Decoded
from ...framing.shape import Shape
from ...wording import count_of
from ..base import Link
from ..events import Connected, DataReceived, StreamEnded
from ..packets import (
    FORMAT_NOTICE,
    FecKind,
    FecPacket,
    Hello,
    ParityPacket,
    parse_unkeyed,
)
from ..source import Source
from .receiver import Gap, Receiver, ReceiveState, Restart, Sighting
from .sender import Sender, SendState
from .shapes import Shapes

# A line that ends with nothing said has either no return path or a dead peer. If we are writing,
# a few empty packets tell which: a dead peer's socket refuses them.
_PROBES = 3
_PROBE_SECONDS = 0.25
_GAP_BYTES = 64  # an idle timeout stretches to this, since the markers between frames take time

_PARITY_EFFORT = 500  # of one equation, when a whole window is missing

# Parity that does not come. A gap waits long, since an outage may be what holds it up. When only
# the end packet is missing, there is little to wait for. Both stretch for frames at `line_baud`.
_GAP_SECONDS, _GAP_FRAMES = 30.0, 8
_END_SECONDS = 1.0


class OneWayLink(Link):
    def __init__(self, config: LinkConfig, rng: Random) -> None:
        super().__init__(config)
        self._shapes = Shapes(config)
        self._sender = Sender(self._shapes.max_payload, config.expected_loss, rng)
        self._longest_frame = 0  # received
        self._receiver = Receiver(self._stats)
        self._aborted = self._peer_aborted = self._line_gone = False
        self._idle_since = 0.0
        self._was_backlogged = False
        self._probes = 0
        self._probe_at = inf
        self._sent_before_line_eof = 0
        self._events.append(Connected())

    # The application's side

    def write(self, data: bytes) -> None:
        self._fail_if_line_gone(len(data))
        self._sender.write(data)

    def draw_from(self, source: Source) -> None:
        self._fail_if_line_gone(source.waiting_bytes)
        self._sender.source = source

    def _fail_if_line_gone(self, unsent_bytes: int) -> None:
        if self._line_gone and unsent_bytes:
            unsent = count_of(unsent_bytes, "byte")
            self._fail(LinkResetError(f"the line has closed; could not send {unsent}"))

    def write_eof(self) -> None:
        self._sender.write_eof()

    @property
    def pending_bytes(self) -> int:
        return self._sender.queued_bytes

    def close(self, now: float) -> None:
        super().close(now)
        if self._sender.state is SendState.ENDED or self._line_gone:
            self._stop()

    def abort(self) -> None:
        self._aborted = True
        super().abort()

    @property
    def backlogged(self) -> bool:
        return super().backlogged or self._unread_bytes > self._config.window_bytes

    @property
    def relies_on_line(self) -> bool:
        return not self._aborted and (self._sender.written_bytes > 0 or not self._peer_found)

    # Receiving

    @property
    def _peer_found(self) -> bool:
        return self._receiver.state is not ReceiveState.WAITING

    @property
    def _reading(self) -> bool:
        return not (self._stream_ended or self._reader_closed)

    def receive_data(self, chunk: bytes, now: float) -> None:
        super().receive_data(chunk, now)
        self._was_backlogged = self.backlogged
        if self._scanner.mid_frame:
            self._idle_since = now

    def _on_frame(self, frame: Decoded, now: float) -> None:
        packet = parse_unkeyed(frame.payload)
        if isinstance(packet, Hello):
            if self._sender.written_bytes or self._reading:
                self._fail(
                    HandshakeError(
                        "the peer runs a reliable link and this end is FEC-only; "
                        "set reliable=False (--fec-only) at both ends or at neither"
                    )
                )
        elif packet is None:
            return
        elif packet.stream == self._sender.stream:
            self._stats.frames_echoed += 1
        elif isinstance(packet, FecPacket) and packet.kind is FecKind.ABORT:
            self._on_abort(packet)
        elif self._reading:
            self._on_packet(packet, frame.shape, now)
        elif not self._reader_closed:
            self._on_packet_after_end(packet)
        elif isinstance(packet, FecPacket) and packet.kind is FecKind.END:
            self._end_stream()

    def _on_packet(self, packet: FecPacket | ParityPacket, shape: Shape, now: float) -> None:
        self._heard_at = self._idle_since = now
        self._longest_frame = max(self._longest_frame, shape.wire_bytes)
        self._take(self._receiver.on_packet(packet))
        if isinstance(packet, ParityPacket):
            self._scanner.charge(_PARITY_EFFORT)
        if self._stream_ended and not self._error and not self._receiver.last_heard(packet):
            self._on_packet_after_end(packet)  # it showed that the end before it was lost

    def _on_packet_after_end(self, packet: FecPacket | ParityPacket) -> None:
        is_late_parity = isinstance(packet, ParityPacket) and self._receiver.follows(packet.stream)
        if packet.data and not is_late_parity:
            self._lose(1, "another stream began while this link was still open,")

    def _take(self, sightings: Iterator[Sighting]) -> None:
        for event in sightings:
            match event:
                case DataReceived(data):
                    self._deliver(data)
                case StreamEnded():
                    self._end_stream()
                case Restart(frames):
                    self._lose(frames, "the peer restarted", LinkResetError)
                case Gap(frames, cause):
                    self._lose(frames, cause)
            if self._error or self._stream_ended:
                return

    def _on_abort(self, packet: FecPacket) -> None:
        """With "skip" we carry on: the peer's next stream will show the loss."""
        if self._config.on_loss == "skip" or not self._receiver.follows(packet.stream):
            return
        if self._reading:
            self._peer_aborted = True
            self._lose(1, "the peer aborted its stream", LinkResetError)
        elif self._sender.written_bytes:
            self._peer_aborted = True
            self._fail(LinkResetError("the peer aborted, and may not have read what we sent"))

    def _lose(self, frames: int, cause: str, error: type[LinkError] = DataLossError) -> None:
        self._stats.frames_lost += frames
        if self._config.on_loss == "error":
            self._fail(error(f"{cause} after {count_of(self._delivered_bytes, 'good byte')}"))

    # Ending

    def _on_line_eof(self, now: float) -> None:
        self._sent_before_line_eof = self._stats.bytes_sent
        if self._stats.wire_bytes_received:
            self._cut_off("the line closed")
        else:
            self._probe_at = now + _PROBE_SECONDS

    def _on_line_lost(self, cause: BaseException | None, now: float) -> None:
        self._line_gone = True
        sender = self._sender
        end_sent = sender.state is SendState.ENDED
        unsent = sender.queued_bytes or (self._pacer.unsent and not end_sent)
        # A peer that has finished and left may bounce our own end packet, and that loses nothing.
        harmless = (
            self._stream_ended
            and sender.state is not SendState.OPEN
            and sender.written_bytes == self._sent_before_line_eof
        )
        if unsent or (cause and not harmless):
            self._fail(LinkResetError(f"the line failed: {cause or 'closed with data unsent'}"))
        elif not self._reader_closed:
            self._cut_off("the line closed")
        elif end_sent or harmless:
            self._stop()
        else:
            self._fail(LinkResetError("the line closed before the end of the stream was sent"))

    def _stop_waiting(self) -> None:
        if self._reading and not self._error:
            self._take(self._receiver.stop_waiting())

    def _cut_off(self, why: str) -> None:
        """Nothing more will come. If the end packet has not, it counts as one lost frame."""
        self._stop_waiting()
        if not self._reading or self._error:
            return
        if not self._peer_found and self._stats.wire_bytes_received:
            self._fail_without_peer(DataLossError("the line closed before the stream began"))
        else:
            self._lose(1, f"the end of the stream is missing: {why}")
        if not self._error:
            self._end_stream()

    def _deadline(self) -> float:
        if not (self._peer_found and self._reading):
            return self._probe_at
        return self._idle_since + min(self._idle_timeout, self._parity_timeout)

    @property
    def _idle_timeout(self) -> float:
        return max(self._config.idle_timeout or inf, _GAP_BYTES / self._pacer.stated_rate)

    @property
    def _parity_timeout(self) -> float:
        rebuilder = self._receiver.rebuilder
        if not (rebuilder and rebuilder.waiting):
            return inf
        frame_seconds = self._longest_frame / self._pacer.stated_rate
        if rebuilder.frames_to_end == 1:
            return _END_SECONDS + frame_seconds
        return max(_GAP_SECONDS, _GAP_FRAMES * frame_seconds)

    def _on_deadline(self, now: float) -> None:
        if now >= self._probe_at:
            self._probes += 1
            self._probe_at = now + _PROBE_SECONDS if self._probes < _PROBES else inf
            if self._sender.written_bytes and self._sender.state is not SendState.ENDED:
                self._sender.write_empty_packet()
            else:
                self._cut_off("the line closed")
        elif self._was_backlogged:  # the silence may be of our own making
            self._idle_since, self._was_backlogged = now, self.backlogged
        elif self._parity_timeout < self._idle_timeout:
            self._stop_waiting()
        else:
            self._take_frames(self._scanner.finish(), now)
            self._cut_off(f"{self._config.idle_timeout:g} s of silence")

    def _make_abort_frames(self) -> bytes:
        if self._peer_aborted:  # an abort is not answered, or two ends could go on for ever
            return b""
        return self._frame(self._sender.abort_packet().pack(), self._shapes.control)

    # Sending

    def _frame_time(self, now: float) -> float:
        return -inf if self._shapes.notice_due else self._sender.packet_time

    def _next_frame(self, now: float) -> bytes:
        if self._shapes.notice_due:
            return self._frame(FORMAT_NOTICE, self._shapes.take_notice())
        packet = self._sender.next_packet(now)
        payload = packet.pack()
        if isinstance(packet, FecPacket):
            if packet.kind is FecKind.END:
                if self._reader_closed:
                    self._stop()
                return self._frame(payload, self._shapes.control)
            self._stats.bytes_sent += len(packet.data)
        return self._frame(payload, self._shapes.take(len(payload)))

    def _full_frame(self) -> tuple[int, Shape]:
        return self._shapes.max_payload, self._shapes.full
