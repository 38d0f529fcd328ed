"""The reliable link: its life from the handshake to the close.

    shaking hands -> in session -> saying goodbye -> done

All that was written has been acknowledged before the goodbye begins. It is said only so that the
peer need not wait for a timeout, so it is tried for a while and may go unanswered.
"""

from math import inf
from random import Random

from ...config import LinkConfig
from ...errors import HandshakeError, LinkResetError, LinkTimeoutError
from ...framing.body import Decoded
from ...framing.encoder import choose_shape
from ...framing.marker import Shape, frame_bytes
from ...stats import Stats
from ...wording import count_of
from ..base import CONTROL_DATA_BITS, Link, Phase
from ..events import Connected
from ..pacing import guess_rtt
from ..packets import FecPacket, Hello, parse_unkeyed
from .handshake import Handshake
from .outgoing import Outgoing
from .packets import DATA_HEADER_BYTES, WITH_DATA, Kind, Packet, parse_session, session_key
from .session import Session
from .turns import Turns

_GOODBYES = 6  # at least; they also go on for a while, to outlast a short outage
_CLOSED_COPIES = 2  # we may be gone before the peer can ask again
_RESETS = 2  # nobody acknowledges one, and without it the peer waits for its timeout
_EMPTY_CLOSE_SECONDS = 2.0  # a close with nothing to deliver waits this long for a handshake


class ReliableLink(Link):
    def __init__(self, config: LinkConfig, rng: Random, now: float) -> None:
        super().__init__(config)
        self._handshake = Handshake(config, rng, now)
        self._connect_by = now + (config.connect_timeout or inf)
        self._turns = Turns(config.turnaround, rng)
        self._half_duplex = config.half_duplex
        self._outgoing = Outgoing()
        self._session: Session | None = None
        self._own_key = 0
        self._discarded = False  # we have thrown away data that the peer sent
        self._peer_discarded = False
        self._peer_gone = False
        self._closed_due = 0
        self._goodbyes = 0
        self._goodbye_at = -inf
        self._goodbye_until = inf

    # The application's side

    def write(self, data: bytes) -> None:
        self._outgoing.write(data)
        if self._peer_gone:
            self._settle()

    def write_eof(self) -> None:
        self._outgoing.ended = True

    @property
    def pending_bytes(self) -> int:
        return self._outgoing.pending_bytes

    def consumed(self, count: int) -> None:
        super().consumed(count)
        if self._session and not self._unread_bytes:
            self._session.on_read()

    def close(self, now: float) -> None:
        self._discarded |= self._unread_bytes > 0
        super().close(now)
        if not self._outgoing.written:
            self._connect_by = min(self._connect_by, now + _EMPTY_CLOSE_SECONDS)
        self._settle()

    def stats(self, now: float) -> Stats:
        stats = super().stats(now)
        stats.round_trip_seconds = self._session.recovery.rtt if self._session else None
        return stats

    def _full_frame(self) -> tuple[int, Shape]:
        if self._session:
            return self._session.planner.plan.payload_bytes, self._session.full_shape()
        config = self._config
        size = config.max_payload
        return size, choose_shape(size + DATA_HEADER_BYTES, config.data_bits, config)

    @property
    def _peer_found(self) -> bool:
        return self._session is not None

    @property
    def _room(self) -> int:
        return self._config.window_bytes - self._unread_bytes

    @property
    def _done(self) -> bool:
        return self._phase is not Phase.RUNNING

    # Receiving

    def receive_data(self, chunk: bytes, now: float) -> None:
        scanner, stats = self._scanner, self._stats
        frames = stats.frames_received + stats.frames_failed
        in_frame = not scanner.between_frames
        super().receive_data(chunk, now)
        mid_frame = scanner.mid_frame
        if mid_frame and self._session:
            self._session.liveness.on_mid_frame(len(chunk), now)
        # Bytes that belong to no frame are line noise, and must not keep us quiet.
        if self._half_duplex and (
            mid_frame or in_frame or frames != stats.frames_received + stats.frames_failed
        ):
            self._turns.on_carrier(scanner.between_frames, mid_frame, self._base_rtt, now)

    def _on_frame(self, frame: Decoded, now: float) -> None:
        packet = parse_session(frame.payload) if frame.key else parse_unkeyed(frame.payload)
        echo = False
        if isinstance(packet, Packet):
            echo = frame.key == self._own_key
            self._turns.on_heard(packet.turn, packet.more, echo)
            if not echo and not self._done:
                self._on_packet(packet, now)
        elif isinstance(packet, Hello):
            echo = packet.sender == self._handshake.id
            self._turns.on_heard(True, False, echo)
            if not echo and not self._done and not self._peer_gone:
                self._on_hello(packet, now)
        elif isinstance(packet, FecPacket) and not self._session:
            self._fail(
                HandshakeError(
                    "the peer is FEC-only and this end runs a reliable link; "
                    "set reliable=False (--fec-only) at both ends or at neither"
                )
            )
        self._stats.frames_echoed += echo
        from_peer = isinstance(packet, Packet) and not echo
        if from_peer:
            self._heard_at = now
        if self._session:
            self._session.liveness.on_frame(from_peer, now)

    def _on_hello(self, hello: Hello, now: float) -> None:
        handshake = self._handshake
        handshake.on_hello(hello, now)
        if handshake.restarted:
            self._on_peer_gone("the peer restarted")
        elif not self._session:
            self._heard_at = now
            self._half_duplex = self._config.half_duplex or hello.half_duplex
            self._own_key = session_key(handshake.id, hello.sender)
            peer_key = session_key(hello.sender, handshake.id)
            self._scanner.bodies.keys = 0, self._own_key, peer_key
            self._scanner.tally.echo_key = self._own_key
            if handshake.established:
                self._open_session(now)

    def _open_session(self, now: float) -> Session:
        peer, tally = self._handshake.peer, self._scanner.tally
        assert peer is not None  # its hello gave us the keys
        self._session = Session(self._config, peer, self._outgoing, tally, now)
        self._events.append(Connected())
        return self._session

    def _on_packet(self, packet: Packet, now: float) -> None:
        self._handshake.on_session_packet()
        session = self._session or self._open_session(now)
        if data := session.on_packet(packet, self._room, now):
            self._discarded |= self._reader_closed
            self._deliver(data)
        if session.incoming.ended:
            self._end_stream()
        self._peer_discarded |= packet.unread

        if packet.kind is Kind.RESET:
            self._on_peer_gone("the peer aborted the link")
        elif packet.kind is Kind.CLOSE:
            self._closed_due = _CLOSED_COPIES
            self._on_peer_gone("the peer closed the link", abrupt=False)
        elif packet.kind is Kind.CLOSED and self._goodbyes:
            self._finish()

    # Ending

    def _on_line_eof(self, now: float) -> None:
        self._closed_due = 0
        if self._done:
            return
        if self._session:
            self._on_peer_gone("the line closed", abrupt=False)
        else:
            self._fail_without_peer(LinkResetError("the line closed before the handshake"))

    def _on_line_lost(self, cause: BaseException | None, now: float) -> None:
        if self._done:
            return
        if cause is None:
            self._on_line_eof(now)
        elif self._session:
            self._closed_due = 0
            self._on_peer_gone(f"the line failed: {cause}")
        else:
            self._fail_without_peer(LinkResetError(f"the line failed: {cause}"))

    def _on_peer_gone(self, how: str, abrupt: bool = True) -> None:
        """It is a clean end if our close was complete, or theirs was."""
        if self._peer_gone or self._saying_goodbye or (self._stream_ended and not abrupt):
            self._peer_gone = True
            self._settle()
        else:
            self._fail(LinkResetError(how + self._undelivered()))

    def _settle(self) -> None:
        """With the peer gone, we wait only for the application to close, or to write in vain."""
        if not self._peer_gone or self._done:
            return
        in_vain = self._outgoing.pending_bytes or self._peer_discarded
        if in_vain or (self._reader_closed and not self._closed_due):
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

    @property
    def _saying_goodbye(self) -> bool:
        return self._reader_closed and not self._outgoing.outstanding

    @property
    def _said_enough(self) -> bool:
        return self._goodbyes >= _GOODBYES and self._goodbye_at > self._goodbye_until

    def _deadline(self) -> float:
        if not self._session:
            return self._connect_by
        if self._peer_gone:
            return inf
        if self._said_enough:
            return self._goodbye_at
        return min(self._session.liveness.dead_at, self._session.liveness.stalled_at)

    def _on_deadline(self, now: float) -> None:
        if self._saying_goodbye:
            self._finish()
        elif not self._session:
            if self._reader_closed and not self._outgoing.written:
                self.abort()
                return
            self._fail_without_peer(
                LinkTimeoutError(
                    f"no answer in {self._config.connect_timeout:g} s; "
                    "check that hamlink runs at the far end, and the wiring"
                )
            )
        elif now >= self._session.liveness.dead_at:
            silence = f"the peer has not answered for {self._config.peer_timeout:g} s"
            self._fail(LinkTimeoutError(silence + self._undelivered()))
        else:
            self._fail(
                LinkTimeoutError(
                    f"the peer answers, but no data got through in {self._config.peer_timeout:g} s; "
                    "the line needs shorter frames or a stronger code" + self._undelivered()
                )
            )

    def _make_abort_frames(self) -> bytes:
        if not self._own_key or self._handshake.restarted:
            return b""
        if self._closed_due and self._session:
            packet = Packet(Kind.CLOSED, self._session.make_ack(self._room), turn=True)
            return self._frame(packet.pack(), key=self._own_key)
        reset = Packet(Kind.RESET, turn=True).pack()
        copies = 0 if self._peer_gone else _RESETS
        return b"".join(self._frame(reset, key=self._own_key) for _ in range(copies))

    # Sending

    @property
    def _base_rtt(self) -> float:
        if self._session:
            return self._session.recovery.base_rtt
        return guess_rtt(self._config.line_baud) / 2

    def _frame_time(self) -> float:
        if self._closed_due:
            time = -inf
        elif self._peer_gone:
            return inf
        elif not self._session:
            time = self._handshake.send_at
        elif self._saying_goodbye:
            time = inf if self._said_enough else self._goodbye_at
        else:
            time = min(self._handshake.send_at, self._session.packet_time())
        return max(time, self._turns.speak_at) if self._half_duplex else time

    def _next_frame(self, now: float) -> bytes:
        session = self._session
        ending = self._closed_due or self._saying_goodbye
        if session is None or (now >= self._handshake.send_at and not ending):
            self._turns.on_hello_sent(session is not None, self._base_rtt, now)
            return self._frame(self._handshake.next_hello(now).pack())

        if ending:
            packet = self._next_goodbye(session, now)
        else:
            packet = session.next_packet(self._room, now)
        if self._discarded:
            packet = packet._replace(unread=True)
        payload = packet.pack()
        is_data = packet.kind in WITH_DATA
        data_bits = session.planner.plan.data_bits if is_data else CONTROL_DATA_BITS
        shape = choose_shape(len(payload), data_bits, self._config)
        session.on_sent(packet, shape, now)
        if self._half_duplex:
            self._turns.turn_bytes += frame_bytes(shape.code)
            payload = self._with_turn(packet, session, now).pack()
        frame = self._frame(payload, shape, self._own_key)
        self._settle()
        return frame

    def _next_goodbye(self, session: Session, now: float) -> Packet:
        ack = session.make_ack(self._room)
        if self._closed_due:
            self._closed_due -= 1
            return Packet(Kind.CLOSED, ack)
        self._goodbyes += 1
        self._goodbye_until = min(self._goodbye_until, now + session.liveness.keepalive_interval)
        self._goodbye_at = now + session.liveness.retry_delay(self._goodbyes, self._base_rtt)
        return Packet(Kind.CLOSE, ack)

    def _with_turn(self, packet: Packet, session: Session, now: float) -> Packet:
        """Mark the packet as the last of its turn, unless data can follow at once."""
        last = not self._closed_due if self._peer_gone else not session.may_send_data()
        delay = None
        if session.recovery.flight:
            # Earlier turns have left by now, so after a lone poll the wait is short.
            delay = session.recovery.answer_delay(self._turns.turn_bytes)
            delay = min(delay, 3 * session.liveness.longest_turn)
        if packet.kind is Kind.CLOSE:
            delay = self._base_rtt
        self._turns.on_spoken(last, delay, self._base_rtt, now)
        return packet._replace(turn=last, more=session.has_data)
