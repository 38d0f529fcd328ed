"""The reliable link. It routes each packet to the part that it concerns, and judges endings.

handshake.py   SEARCHING -> HEARD -> ESTABLISHED -> CONFIRMED
session.py     data and acknowledgements, from ESTABLISHED on
closing.py     OPEN -> FLUSHING -> CLOSING -> LAST_ACK, or OPEN -> CLOSE_WAIT -> LAST_ACK
"""

from math import inf
from random import Random

from ...config import LinkConfig
from ...errors import HandshakeError, LinkResetError, LinkTimeoutError, PeerRestartedError
from ...framing.body import Decoded
from ...framing.choice import plain_for
from ...framing.shape import Shape
from ...stats import Stats
from ...wording import count_of, duration
from ..base import CONTROL_DATA_BITS, Link, Phase
from ..events import Connected
from ..packets import HELLO_BYTES, FecPacket, Hello, ParityPacket, Service, parse_unkeyed
from ..source import Source
from .carrier import Carrier
from .closing import CloseState, Closing, Trigger
from .control import ControlCode
from .handshake import Handshake
from .liveness import Liveness
from .noise import NoiseMeter
from .outgoing import Outgoing
from .packets import (
    ASKING,
    DATA_HEADER_BYTES,
    NUMBERED,
    WITH_DATA,
    Kind,
    Packet,
    parse_session,
    session_key,
)
from .plans import Formats
from .session import Session
from .strangers import Strangers
from .timing import Timing
from .turns import Turns

_RESETS = 2  # nobody acknowledges one, and without it the peer waits for its timeout


class ReliableLink(Link):
    def __init__(
        self, config: LinkConfig, rng: Random, now: float, services: Service = Service.NONE
    ) -> None:
        super().__init__(config)
        hello = Hello(
            sender=rng.randrange(1, 1 << 32),
            heard=0,
            max_payload=config.max_payload,
            window=config.window_bytes,
            layers=True,
            short=config.short_frames is not False,
            services=services,
            half_duplex=config.half_duplex,
        )
        hello_bytes = plain_for(HELLO_BYTES, CONTROL_DATA_BITS, config).wire_bytes
        self._timing = timing = Timing(config, self._pacer, hello_bytes, rng)
        self._handshake = Handshake(hello, timing, now)
        self._strangers = Strangers(hello.sender)
        self._closing = Closing(timing)
        self._carrier = Carrier(self._scanner, timing, config.max_payload)
        self._liveness = Liveness(timing, now)
        self._turns = Turns(timing)
        self._meter = NoiseMeter(self._scanner.tally)
        self._control = ControlCode(Formats(config, layered=True), self._meter, now)
        self._services = services
        self._outgoing = Outgoing()
        self._session: Session | None = None
        self._own_key = 0  # 0 while there is nobody to send a session packet to
        self._discarded = False  # we have thrown away data that the peer sent
        self._peer_discarded = False
        self._empty_close_at = inf  # when the application closed, if it had written nothing

    # The application's side

    def write(self, data: bytes) -> None:
        self._outgoing.write(data)
        self._advance_close()

    def draw_from(self, source: Source) -> None:
        self._outgoing.source = source
        self._advance_close()

    def write_eof(self) -> None:
        self._outgoing.end()

    @property
    def pending_bytes(self) -> int:
        return self._outgoing.pending_bytes

    @property
    def in_flight_bytes(self) -> int:
        # The end of the stream takes an offset of its own, but it is not a byte.
        outgoing = self._outgoing
        return min(outgoing.sent, outgoing.written) - min(outgoing.acked, outgoing.written)

    def consumed(self, count: int) -> None:
        super().consumed(count)
        if self._session and not self._unread_bytes:
            self._session.on_read()

    def close(self, now: float) -> None:
        self._discarded |= self._unread_bytes > 0
        if not (self._outgoing.written or self._outgoing.unsent_bytes or self._outgoing.ended):
            self._empty_close_at = now
        super().close(now)
        self._closing.fire(Trigger.LOCAL_CLOSE)
        self._advance_close()

    def stats(self, now: float) -> Stats:
        stats = super().stats(now)
        stats.round_trip_seconds = self._timing.rtt.smoothed
        return stats

    @property
    def is_sending(self) -> bool:
        return self._outgoing.pending_bytes > 0 and self._outgoing.acked < self._outgoing.limit

    @property
    def is_receiving(self) -> bool:
        return super().is_receiving or bool(self._session and self._session.incoming.has_hole)

    def diagnosis(self) -> str | None:
        if self._handshake.turned_away and not self._session:
            return "the far end is in a session with another end, and a line carries one pair"
        return (None if self._session else self._uart_mismatch()) or super().diagnosis()

    def _uart_mismatch(self) -> str | None:
        peer, frame_bytes = self._handshake.peer, self._timing.control_bytes
        if peer and 0 < peer.uart_bytes < frame_bytes:
            return (
                f"the peer's UART holds {peer.uart_bytes} bytes, and a frame of ours needs "
                f"{frame_bytes}; lower burst_bits, or read the UART more often"
            )
        return None

    def _full_frame(self) -> tuple[int, Shape]:
        if self._session:
            return self._session.payload_bytes, self._session.full_shape
        config = self._config
        size = config.max_payload
        return size, plain_for(size + DATA_HEADER_BYTES, config.data_bits, config)

    @property
    def _peer_found(self) -> bool:
        return self._session is not None

    @property
    def _room(self) -> int:
        return self._config.window_bytes - self._unread_bytes

    # Receiving

    def receive_data(self, chunk: bytes, now: float) -> None:
        scanner, carrier = self._scanner, self._carrier
        frames, in_tail = carrier.frames_seen, not scanner.between_frames
        if seconds := carrier.on_chunk(len(chunk), now):
            # The frame may be the answer to our hello, so it is too soon to repeat that.
            self._handshake.postpone(self._liveness.excuse(seconds, frames), now)
        elif self._session and (seconds := carrier.headless_seconds):
            self._liveness.excuse(seconds, frames)
        super().receive_data(chunk, now)
        if self._timing.half_duplex:
            mid_frame = scanner.mid_frame
            # Bytes that belong to no frame are line noise, and must not keep us quiet.
            if mid_frame or in_tail or frames != carrier.frames_seen:
                self._turns.on_carrier(scanner.between_frames, mid_frame, now)

    def _on_frame(self, frame: Decoded, now: float) -> None:
        if self._phase is not Phase.RUNNING:
            return
        packet = parse_session(frame.payload) if frame.key else parse_unkeyed(frame.payload)
        if isinstance(packet, Packet):
            echo = frame.key == self._own_key
            if self._timing.half_duplex:
                self._turns.on_packet(packet.turn, packet.kind in ASKING and not echo)
            self._stats.frames_echoed += echo
            if not echo:
                if packet.kind is Kind.POLL or packet.kind is Kind.CLOSE:
                    self._control.on_question(frame.shape)
                self._on_packet(packet, frame.shape, now)
        elif isinstance(packet, Hello):
            echo = packet.sender == self._handshake.id
            self._turns.on_packet(True, not (echo or packet.established))
            self._stats.frames_echoed += echo
            if not (echo or self._closing.peer_left):
                if not packet.established:
                    self._control.on_question(frame.shape)
                self._on_hello(packet, now)
        elif isinstance(packet, FecPacket | ParityPacket) and not self._session:
            self._fail(
                HandshakeError(
                    "the peer is FEC-only and this end runs a reliable link; "
                    "set reliable=False (--fec-only) at both ends or at neither"
                )
            )

    def _on_hello(self, hello: Hello, now: float) -> None:
        handshake = self._handshake
        if handshake.is_stranger(hello):
            if self._strangers.on_hello(hello):
                self._liveness.challenge(now)
                self._turns.on_stranger(now)
            if self._strangers.present and self._closing.state is CloseState.CLOSING:
                self._on_restart()  # nothing is at stake, and the next link is waiting
            return
        if handshake.shows_restart(hello):
            self._on_restart()
            return
        self._turns.on_peer_spoke(wants_more=False, answered=True)
        handshake.on_hello(hello, now)
        if self._session:
            return
        self._heard_at = now
        offer = hello.layers, hello.short, hello.widest_row_bytes
        self._control.formats = Formats.agreed(self._config, *offer)
        if self._config.burst_bits > (most := 8 * self._control.formats.widest_row_bytes):
            cause = f"the peer has no room for frames with burst_bits above {most:,}"
            self._fail(HandshakeError(f"{cause}, and this end has {self._config.burst_bits:,}"))
            return
        carrier = self._carrier
        self._timing.on_hello(hello.half_duplex, carrier.frame_bytes, carrier.frame_seconds)
        self._own_key = session_key(handshake.id, hello.sender)
        self._scanner.bodies.keys = 0, self._own_key, session_key(hello.sender, handshake.id)
        self._scanner.tally.echo_key = self._own_key
        if handshake.established:
            self._open_session(now)

    def _open_session(self, now: float) -> Session:
        peer = self._handshake.peer
        assert peer is not None  # its hello gave us the keys
        self._liveness.on_heard(self._carrier.frames_seen, now)
        self._meter.level(now)
        parts = self._outgoing, self._timing, self._liveness, self._pacer, self._scanner.tally
        self._session = Session(self._config, peer, *parts, self._meter, self._control)
        self._timing.yields = has_lower_id = self._handshake.id < peer.sender
        self._events.append(Connected(self._services & peer.services, has_lower_id))
        return self._session

    def _on_packet(self, packet: Packet, shape: Shape, now: float) -> None:
        session = self._session or self._open_session(now)
        if session.shows_restart(packet):
            self._on_restart()
            return
        self._heard_at = now
        self._handshake.on_session_packet()
        self._strangers.on_peer_heard()
        if packet.kind is Kind.ACK:
            self._timing.on_lone_ack(self._carrier.airtime(shape.wire_bytes))
        elif packet.data and self._carrier.frame_seconds and not self._timing.half_duplex:
            self._timing.rtt.on_peer_frame(self._carrier.frame_seconds, now)
        in_flight = session.recovery.flight_bytes
        self._liveness.on_heard(self._carrier.frames_seen, now)
        if data := session.on_packet(packet, self._room, now):
            self._discarded |= self._reader_closed
            self._deliver(data)
        if self._timing.half_duplex:
            answered = not in_flight or session.recovery.flight_bytes < in_flight
            self._turns.on_peer_spoke(packet.more, answered)
        if session.incoming.ended:
            self._end_stream()
        self._peer_discarded |= packet.unread
        self._advance_close()

        if packet.kind in NUMBERED:
            return
        if packet.kind is Kind.RESET:
            self._on_peer_left("the peer aborted the link", orderly=False)
        elif packet.kind is Kind.CLOSE:
            self._closing.on_close_received()
            self._on_peer_left("the peer closed the link", orderly=True)
        elif packet.kind is Kind.CLOSED and self._closing.state is CloseState.CLOSING:
            self._finish()

    # Ending

    def _on_line_eof(self, now: float) -> None:
        self._on_line_lost(None, now)

    def _on_line_lost(self, cause: BaseException | None, now: float) -> None:
        if self._phase is not Phase.RUNNING:
            return
        how = f"the line failed: {cause}" if cause else "the line closed"
        if self._session:
            self._closing.answers_due = 0
            self._on_peer_left(how, orderly=cause is None)
        elif cause and (diagnosis := self.diagnosis()):
            self._fail(HandshakeError(f"{how} (until then: {diagnosis})"))
        else:
            self._fail_without_peer(LinkResetError(how if cause else f"{how} before the handshake"))

    def _on_restart(self) -> None:
        self._own_key = 0
        self._on_peer_left("the peer restarted", orderly=False, error=PeerRestartedError)

    def _on_peer_left(
        self, how: str, orderly: bool, error: type[LinkResetError] = LinkResetError
    ) -> None:
        """It is a clean end if our close had got that far, or the peer's had."""
        closing = self._closing
        expected = closing.peer_left or closing.state is CloseState.CLOSING
        if expected or (orderly and self._stream_ended):
            closing.fire(Trigger.PEER_LEFT)
            self._advance_close()
        else:
            self._fail(error(how + self._undelivered()))

    def _advance_close(self) -> None:
        closing, outgoing = self._closing, self._outgoing
        if closing.state is CloseState.OPEN:
            return
        if not outgoing.outstanding:
            closing.fire(Trigger.FLUSHED)
        in_vain = closing.peer_left and (outgoing.pending_bytes or self._peer_discarded)
        if (in_vain or closing.complete) and self._phase is Phase.RUNNING:
            self._finish()

    def _finish(self) -> None:
        if self._outgoing.pending_bytes:
            self._fail(LinkResetError("the peer has closed the link" + self._undelivered()))
        elif self._peer_discarded:
            self._fail(LinkResetError("the peer closed the link without reading all we sent"))
        self._stop()

    def _undelivered(self) -> str:
        count = self._outgoing.pending_bytes
        return f"; {count_of(count, 'byte')} may not have been delivered" if count else ""

    def _deadline(self) -> float:
        timing, liveness = self._timing, self._liveness
        if not self._session:
            heard = self._stats.wire_bytes_received > 0
            empty_close = self._empty_close_at + timing.empty_close_timeout(heard)
            return min(liveness.silent_at(timing.connect_timeout), empty_close + liveness.grace)
        if self._closing.peer_left:
            return inf
        replaced_at = liveness.challenge_lost_at if self._strangers.present else inf
        silent_at = liveness.silent_at(timing.peer_timeout)
        return min(silent_at, liveness.stalled_at, replaced_at, self._closing.give_up_at)

    def _on_deadline(self, now: float) -> None:
        if not self._session:
            self._on_handshake_timeout()
        elif self._closing.state is CloseState.CLOSING:
            self._finish()
        elif self._strangers.present:
            self._on_restart()
        else:
            timeout = duration(self._timing.peer_timeout)
            cause = f"the peer has not answered for {timeout}"
            if now >= self._liveness.stalled_at:
                cause = (
                    f"the peer answers, but no data got through in {timeout}; "
                    "the line needs shorter frames or a stronger code"
                )
            hint = f"; {mismatch}" if (mismatch := self._uart_mismatch()) else ""
            self._fail(LinkTimeoutError(cause + hint + self._undelivered()))

    def _on_handshake_timeout(self) -> None:
        if self._empty_close_at < inf and not (self._own_key or self._stats.frames_failed):
            self.abort()  # nothing to deliver, and nobody to tell
            return
        self._fail_without_peer(
            LinkTimeoutError(
                f"no answer in {duration(self._timing.connect_timeout)}; "
                "check that hamlink runs at the far end, and the wiring"
            )
        )

    def _make_abort_frames(self) -> bytes:
        now = self._heard_at or 0
        if self._closing.answers_due and self._session:
            packet, copies = self._session.ack_packet(Kind.CLOSED, self._room, now), 1
        else:
            packet = Packet(Kind.RESET)
            copies = _RESETS if self._own_key and not self._closing.peer_left else 0
        payload = packet._replace(turn=True).pack()
        shape = self._control.next_shape(len(payload), now)
        return b"".join(self._frame(payload, shape, self._own_key) for _ in range(copies))

    # Sending

    def _frame_time(self) -> float:
        closing = self._closing
        if not self._session:
            time = self._handshake.send_at
        elif closing.peer_left:
            time = -inf if closing.answers_due else inf
        elif self._strangers.answer_due:
            time = -inf
        elif closing.state is CloseState.CLOSING:
            time = closing.close_time
        elif (time := self._handshake.send_at) == inf:  # or else a hello is due now
            time = self._session.packet_time()
        return max(time, self._turns.speak_at) if self._timing.half_duplex else time

    def _next_frame(self, now: float) -> bytes:
        session, closing = self._session, self._closing
        hello_due = self._strangers.answer_due or now >= self._handshake.send_at
        if session is None or (hello_due and not closing.peer_left):
            return self._next_hello(now)

        if closing.peer_left:
            closing.answers_due -= 1
            packet = session.ack_packet(Kind.CLOSED, self._room, now)
        elif closing.state is CloseState.CLOSING:
            closing.on_close_sent(self._pacer.leaves_at(self._timing.control_bytes, now))
            packet = session.ack_packet(Kind.CLOSE, self._room, now)
        else:
            packet = session.next_packet(self._room, now)
        if self._discarded:
            packet = packet._replace(unread=True)
        payload = packet.pack()
        shape = self._shape_for(packet.kind, len(payload), session, now)
        wire_bytes = shape.wire_bytes
        leaves_at = self._pacer.leaves_at(wire_bytes, now)
        if ack_delay := session.on_sent(packet, shape, leaves_at, now):
            payload = packet.with_ack_delay(ack_delay).pack()
        if self._timing.half_duplex:
            last = not (closing.answers_due if closing.peer_left else session.may_send_data())
            asks = packet.kind is Kind.CLOSE or bool(session.recovery.flight)
            self._turns.on_sent(wire_bytes, last, asks, leaves_at, now)
            payload = packet._replace(turn=last, more=session.has_data).pack()
        frame = self._frame(payload, shape, self._own_key)
        self._advance_close()
        return frame

    def _shape_for(self, kind: Kind, packet_bytes: int, session: Session, now: float) -> Shape:
        if session.uart.applies:
            return session.uart.shape(packet_bytes)
        if kind in WITH_DATA:
            return session.planner.shape(packet_bytes)
        if kind is Kind.ACK:
            return self._control.next_ack_shape(packet_bytes, now)
        unanswered = {
            Kind.POLL: session.failed_polls(now),
            Kind.CLOSE: self._closing.closes_sent - 1,
        }
        return self._control.next_shape(packet_bytes, now, unanswered.get(kind, 0))

    def _next_hello(self, now: float) -> bytes:
        """A hello is a turn of its own. Until the session begins, the handshake spaces them."""
        handshake = self._handshake
        suspects_noise = self._scanner.has_skipped or handshake.answers_go_unheard
        shape = self._control.next_hello_shape(handshake.tries, suspects_noise, now)
        leaves_at = self._pacer.leaves_at(shape.wire_bytes, now)
        if stranger := self._strangers.answer_due:
            hello, self._strangers.answer_due = handshake.busy_hello(stranger), 0
        else:
            hello = handshake.next_hello(leaves_at, self._timing.layered_surplus(shape.wire_bytes))
        self._turns.on_sent(shape.wire_bytes, True, self._session is not None, leaves_at, now)
        return self._frame(hello.pack(), shape)
