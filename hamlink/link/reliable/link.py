"""The reliable link. It routes each packet to the part that it concerns, and judges endings."""

from dataclasses import replace
from math import inf
from random import Random

from ...config import LinkConfig
from ...errors import HandshakeError, LinkResetError, LinkTimeoutError, PeerRestartedError
from ...framing.body import Decoded, Repair
from ...framing.choice import plain_for
from ...framing.shape import Shape
from ...stats import Stats
from ...wording import count_of, duration
from ..base import CONTROL_DATA_BITS, Link, Phase
from ..events import Connected
from ..packets import HELLO_BYTES, FecPacket, Hello, ParityPacket, Service, parse_unkeyed
from ..source import Source
from .adaptation import Adaptation
from .connection import Connection, State, Trigger
from .control import ControlCode
from .liveness import Liveness
from .medium import Carrier, Medium, Turns
from .outgoing import Outgoing
from .packets import (
    ASKING,
    DATA_HEADER_BYTES,
    LONG,
    SHORT,
    Kind,
    Packet,
    parse_session,
    session_key,
)
from .path.arrivals import Arrival, Arrivals
from .planner import Formats
from .probe import ProbeTimer
from .receiver import Receiver
from .scheduler import Action, Wait, next_step
from .sender import Sender
from .session import Session
from .stations import UnknownStations
from .timers import Timers
from .trace import Trace

_RESETS = 2  # nobody acknowledges one, and without it the peer waits for its timeout
_LEAST_CARRIER_BYTES = 8  # fewer unreadable bytes are line noise, and must not keep us quiet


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
            reports=True,
            services=services,
            half_duplex=config.half_duplex,
        )
        hello_bytes = plain_for(HELLO_BYTES, CONTROL_DATA_BITS, config).wire_bytes
        self._rng, self._services = rng, services
        self._trace = Trace(hello.sender, now)
        self._timers = Timers(config, hello_bytes, config.half_duplex)
        self._connection = Connection(hello, self._trace, now)
        self._stations = UnknownStations(hello.sender)
        self._arrivals = Arrivals(self._pacer.stated_rate, config.max_payload)
        self._liveness = Liveness(now)
        self._medium = Turns(rng) if config.half_duplex else Medium()
        self._control = ControlCode(Formats(config, layered=True), now)
        self._outgoing = Outgoing()
        self._session: Session | None = None
        self._own_key = 0  # 0 while there is nobody to send a session packet to
        self._is_connected = False  # the application has been told so
        self._discarded = False  # we have thrown away data that the peer sent
        self._peer_discarded = False
        self._empty_close_at = inf  # when the application closed, if it had written nothing
        self._now = now  # for the trace of calls that are given no time
        self._step: Action | Wait = Action.HELLO  # the scheduler's latest answer
        self._traced_wait = ""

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
        return self._outgoing.in_flight_bytes

    def consumed(self, count: int) -> None:
        super().consumed(count)
        if self._session and not self._unread_bytes:
            self._session.receiver.on_read()

    def close(self, now: float) -> None:
        self._now = now
        self._discarded |= self._unread_bytes > 0
        if not (self._outgoing.written or self._outgoing.unsent_bytes or self._outgoing.ended):
            self._empty_close_at = now
        super().close(now)
        self._advance_close()

    @property
    def can_tell_peer(self) -> bool:
        return self._session is not None

    def stats(self, now: float) -> Stats:
        stats = super().stats(now)
        if self._phase is Phase.RUNNING:
            stats.waiting_for = self._waiting_for
        if self._session:
            adaptation = self._session.sender.adaptation
            cause, path = adaptation.causes.commonest(now), adaptation.path
            rate = adaptation.line_rate if adaptation.rate.is_paced else path.delivery.best
            stats.round_trip_seconds = path.rtt.mean
            stats.line_bytes_per_second = min(rate, self._pacer.stated_rate) or None
            stats.congestion_window_bytes = round(adaptation.window)
            stats.loss_cause = cause.value if cause else None
        return stats

    @property
    def is_sending(self) -> bool:
        return self._outgoing.pending_bytes > 0 and self._outgoing.acked < self._outgoing.limit

    @property
    def is_receiving(self) -> bool:
        session = self._session
        return super().is_receiving or bool(session and session.receiver.incoming.has_hole)

    def diagnosis(self) -> str | None:
        if self._is_connected:
            return None
        if self._connection.turned_away:
            return "the far end is in a session with another end, and a line carries one pair"
        return self._uart_mismatch() or super().diagnosis()

    def _uart_mismatch(self) -> str | None:
        peer, frame_bytes = self._connection.peer, self._timers.control_bytes
        if peer and 0 < peer.uart_bytes < frame_bytes:
            return (
                f"the peer's UART holds {peer.uart_bytes} bytes, and a frame of ours needs "
                f"{frame_bytes}; lower burst_bits, or read the UART more often"
            )
        return None

    def _full_frame(self) -> tuple[int, Shape]:
        if self._session:
            plan = self._session.sender.adaptation.plan
            return plan.payload_bytes(SHORT if plan.formats.short else LONG)[0], plan.full_shape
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

    @property
    def _frames_seen(self) -> int:
        return self._stats.frames_received + self._stats.frames_failed

    @property
    def _stray_bytes(self) -> int:
        """How many bytes have come since the end of the last good frame."""
        return self._stats.wire_bytes_received - self._scanner.good_until

    def receive_data(self, chunk: bytes, now: float) -> None:
        self._now, stray_bytes = now, self._stray_bytes
        mid_frame = stray_bytes > 0 and self._scanner.mid_frame
        seconds = self._arrivals.on_chunk(len(chunk), mid_frame, stray_bytes, now)
        frames = self._frames_seen
        is_text = len(chunk) >= _LEAST_CARRIER_BYTES and chunk.isascii()  # frames are whitened
        if seconds and not is_text and (mid_frame or self._session):
            seconds = self._liveness.extend_deadline(seconds, frames, self._timers.half_duplex)
            # The frame may be the answer to our hello, so it is too soon to repeat that.
            self._connection.postpone_hello(seconds * mid_frame, now)
        if self._session and (rhythm := self._session.receiver.rhythm):
            rhythm.on_chunk(self._stats.wire_bytes_received + len(chunk), now)
        super().receive_data(chunk, now)
        if self._medium.takes_turns:
            ends_frame = stray_bytes < 0 or frames != self._frames_seen
            if carrier := self._sense_carrier(ends_frame):
                self._medium.on_carrier(carrier, self._arrivals.gap_seconds, self._timers, now)

    def _sense_carrier(self, ends_frame: bool) -> Carrier | None:
        stray_bytes = self._stray_bytes
        if self._scanner.mid_frame:
            return Carrier.MID_FRAME
        if stray_bytes < 0:
            return Carrier.TAIL_PENDING
        may_be_frame = ends_frame or self._arrivals.may_be_frame(stray_bytes)
        if may_be_frame and stray_bytes >= _LEAST_CARRIER_BYTES and self._session:
            return Carrier.MID_FRAME
        return Carrier.FRAME_END if ends_frame else None

    def _on_frame(self, frame: Decoded, now: float) -> None:
        if self._phase is not Phase.RUNNING:
            return
        self._now = now
        packet = parse_session(frame.payload) if frame.key else parse_unkeyed(frame.payload)
        if isinstance(packet, Packet):
            is_echo = frame.key == self._own_key
            self._medium.on_packet(packet.turn, packet.kind in ASKING and not is_echo)
            if is_echo:
                self._on_echo(frame.shape)
                return
            if packet.kind is Kind.POLL or packet.kind is Kind.CLOSE:
                self._control.on_question(frame.shape)
            self._on_packet(packet, self._time_arrival(frame), now)
        elif isinstance(packet, Hello):
            is_echo = packet.sender == self._connection.id
            if packet.half_duplex and not (self._session or self._medium.takes_turns):
                self._medium = Turns(self._rng)
            self._medium.on_packet(True, not (is_echo or packet.established))
            if is_echo:
                self._on_echo(frame.shape)
            elif not self._connection.peer_left:
                if not packet.established:
                    self._control.on_question(frame.shape)
                self._on_hello(packet, self._time_arrival(frame), now)
        elif isinstance(packet, FecPacket | ParityPacket) and not self._session:
            self._fail(
                HandshakeError(
                    "the peer is FEC-only and this end runs a reliable link; "
                    "set reliable=False (--fec-only) at both ends or at neither"
                )
            )

    def _time_arrival(self, frame: Decoded) -> Arrival:
        counts = frame.shape.wire_bytes, self._scanner.good_until, self._stats.bytes_skipped
        return self._arrivals.on_frame(*counts, is_prompt=frame.repair is Repair.NONE)

    def _on_echo(self, shape: Shape) -> None:
        self._stats.frames_echoed += 1
        if self._session:
            self._session.receiver.on_echo(shape.wire_bytes)

    def _on_hello(self, hello: Hello, arrival: Arrival, now: float) -> None:
        connection = self._connection
        if connection.is_unknown_station(hello):
            self._on_unknown_station(hello, now)
            return
        if connection.shows_restart(hello):
            self._on_restart()
            return
        self._medium.on_peer_spoke(False, True, self._timers)
        if (seconds := connection.answer_seconds(hello, now)) is not None:
            self._timers = self._timers.with_answer(seconds, hello.busy)
        connection.on_hello(hello, now)
        if not self._session:
            self._note_peer(hello, arrival, now)
        elif rhythm := self._session.receiver.rhythm:
            rhythm.skip()
        if self._session:
            self._tell_if_connected()

    def _note_peer(self, hello: Hello, arrival: Arrival, now: float) -> None:
        """Agree on formats, turns and keys with the end that may become our peer."""
        self._heard_at, own_id = now, self._connection.id
        offer = hello.layers, hello.short, hello.widest_row_bytes
        self._control.formats = Formats.agreed(self._config, *offer)
        if self._config.burst_bits > (most := 8 * self._control.formats.widest_row_bytes):
            cause = f"the peer has no room for frames with burst_bits above {most:,}"
            self._fail(HandshakeError(f"{cause}, and this end has {self._config.burst_bits:,}"))
            return
        half_duplex = self._config.half_duplex or hello.half_duplex
        if self._medium.takes_turns and not half_duplex:
            self._medium = Medium()
        self._timers = replace(
            self._timers,
            half_duplex=half_duplex,
            hello_seconds=arrival.seconds,
            own_hello_seconds=arrival.airtime
            * self._timers.control_bytes
            / (arrival.stop - arrival.start),
        )
        self._own_key = session_key(own_id, hello.sender)
        self._scanner.bodies.keys = 0, self._own_key, session_key(hello.sender, own_id)
        self._scanner.tally.echo_key = self._own_key
        if self._connection.is_established:
            self._open_session(now)

    def _on_unknown_station(self, hello: Hello, now: float) -> None:
        if self._stations.on_hello(hello):
            if self._liveness.start_check(now) and self._session:
                self._trace(now, "station %08x is unknown: checking on the peer", hello.sender)
                self._session.sender.probe.fire()
            self._medium.on_unknown_station(self._timers, now)
        if self._stations.present and self._connection.state is State.CLOSING:
            self._on_restart()  # nothing is at stake, and the next link is waiting

    def _open_session(self, now: float) -> Session:
        peer, formats = self._connection.peer, self._control.formats
        assert peer is not None  # its hello gave us the keys
        self._liveness.on_heard(self._frames_seen, now)
        self._timers = timers = replace(self._timers, yields=self._connection.id < peer.sender)
        receiver = Receiver(timers, self._scanner.tally, peer.reports, now)
        self._control.on_noise_heard(heard_ber := receiver.noise.proven)
        max_payload = min(self._config.max_payload, peer.max_payload, formats.max_payload)
        adaptation = Adaptation(formats, max_payload, heard_ber, timers, self._trace, now)
        adaptation.path.on_peer_frame(self._arrivals.rate, None)
        probe = ProbeTimer(self._medium, self._rng)
        sender = Sender(self._outgoing, peer, adaptation, probe, self._stats, self._trace)
        sender.update_window(timers, now)
        self._session = Session(sender, receiver, self._medium, self._control, self._pacer)
        return self._session

    def _tell_if_connected(self) -> None:
        """On a bus, the end that named us may yet choose another, so we wait until it has not."""
        if self._connection.state >= State.ACCEPTED and not self._is_connected:
            assert self._connection.peer is not None
            self._is_connected = True
            services = self._services & self._connection.peer.services
            self._events.append(Connected(services, leads=bool(self._timers.yields)))

    def _on_packet(self, packet: Packet, arrival: Arrival, now: float) -> None:
        session = self._session or self._open_session(now)
        if session.receiver.shows_restart(packet):
            self._on_restart()
            return
        self._heard_at = now
        if self._connection.state < State.OPEN:
            self._connection.on_session_packet(now)
            self._tell_if_connected()
        self._stations.on_peer_heard()
        self._liveness.on_heard(self._frames_seen, now)
        if data := session.on_packet(packet, arrival, self._room, self._timers, now):
            self._discarded |= self._reader_closed
            self._deliver(data)
        if session.receiver.incoming.ended:
            self._end_stream()
        if (min_rtt := session.sender.adaptation.path.min_rtt.seconds) != self._timers.min_rtt:
            self._timers = replace(self._timers, min_rtt=min_rtt)
        if self._outgoing.pending_bytes or session.sender.adaptation.followed_at == now:
            session.sender.update_window(self._timers, now)
        self._peer_discarded |= packet.unread
        self._advance_close()
        if packet.kind >= Kind.CLOSE:
            self._on_last_word(packet.kind)

    # Ending

    def _on_last_word(self, kind: Kind) -> None:
        if kind is Kind.RESET:
            self._on_peer_left("the peer aborted the link", orderly=False)
        elif kind is Kind.CLOSE:
            self._connection.on_close_received()
            self._on_peer_left("the peer closed the link", orderly=True)
        elif self._connection.state is State.CLOSING:
            self._finish()

    def _on_line_eof(self, now: float) -> None:
        self._on_line_lost(None, now)

    def _on_line_lost(self, cause: BaseException | None, now: float) -> None:
        if self._phase is not Phase.RUNNING:
            return
        self._now, how = now, f"the line failed: {cause}" if cause else "the line closed"
        if self._session:
            self._connection.on_line_gone()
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
        if self._connection.state >= State.CLOSING or (orderly and self._stream_ended):
            self._connection.fire(Trigger.PEER_LEFT, self._now)
            self._advance_close()
        else:
            self._fail(error(how + self._undelivered()))

    def _advance_close(self) -> None:
        connection, outgoing = self._connection, self._outgoing
        if not (self._reader_closed or connection.peer_left):
            return
        if self._reader_closed:
            connection.fire(Trigger.LOCAL_CLOSE, self._now)
        if not outgoing.outstanding:
            connection.fire(Trigger.FLUSHED, self._now)
        in_vain = connection.peer_left and (outgoing.pending_bytes or self._peer_discarded)
        if (in_vain or connection.is_complete) and self._phase is Phase.RUNNING:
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
        timers, liveness = self._timers, self._liveness
        if not self._session:
            heard = self._stats.wire_bytes_received > 0
            empty_close_at = self._empty_close_at + timers.empty_close_timeout(heard)
            empty_close_at += liveness.arriving_seconds
            return min(liveness.silent_at(timers.connect_timeout), empty_close_at)
        if self._connection.peer_left:
            return inf
        sender = self._session.sender
        flight_seconds = sender.bottleneck.flight_seconds
        deadline = min(
            liveness.give_up_at(timers, flight_seconds), sender.stalled_since + timers.peer_timeout
        )
        if self._stations.present:
            deadline = min(deadline, liveness.check_fails_at(timers, flight_seconds))
        return min(deadline, self._connection.stop_closing_at)

    def _on_deadline(self, now: float) -> None:
        self._now = now
        if not self._session:
            self._on_handshake_timeout()
        elif self._connection.state is State.CLOSING:
            self._finish()
        elif self._connection.turned_away and (diagnosis := self.diagnosis()):
            self._fail(HandshakeError(diagnosis))
        elif self._stations.present:
            self._on_restart()
        else:
            silence = now - self._liveness.heard_at
            cause = f"the peer has not answered for {duration(round(silence) or silence)}"
            if now >= self._session.sender.stalled_since + self._timers.peer_timeout:
                cause = (
                    f"the peer answers, but no data got through in "
                    f"{duration(self._timers.peer_timeout)}; "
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
                f"no answer in {duration(self._timers.connect_timeout)}; "
                "check that hamlink runs at the far end, and the wiring"
            )
        )

    def _make_abort_frames(self) -> bytes:
        now = self._heard_at or 0
        if self._connection.closed_due and self._session:
            packet, copies = self._session.receiver.ack_packet(Kind.CLOSED, self._room, now), 1
        else:
            packet = Packet(Kind.RESET)
            copies = _RESETS if self._own_key and not self._connection.peer_left else 0
        payload = packet._replace(turn=True).pack()
        shape = self._control.next_shape(len(payload), now)
        return b"".join(self._frame(payload, shape, self._own_key) for _ in range(copies))

    # Sending

    def _frame_time(self, now: float) -> float:
        session = self._session
        self._step = step = next_step(
            self._connection,
            bool(self._stations.answer_due),
            session.sender if session else None,
            session.receiver.ack_timer.due_at if session else inf,
            self._liveness,
            self._medium,
            self._timers,
            now,
        )
        if type(step) is not Wait:
            return -inf
        if step.reason != self._traced_wait and self._trace.enabled:
            self._traced_wait = step.reason
            self._trace(now, "waiting for: %s", step.reason)
        return step.until

    @property
    def _waiting_for(self) -> str:
        if not self._line_writable:
            return "port"
        step = self._step
        return str(step.reason) if type(step) is Wait and not self._pacer.unsent else "pace"

    def _next_frame(self, now: float) -> bytes:
        self._now, action = now, self._step
        assert isinstance(action, Action)  # since its time has come
        connection, timers = self._connection, self._timers
        if action is Action.HELLO or self._session is None:
            return self._next_hello(now)
        if action is Action.CLOSED:
            connection.on_closed_sent()
        tries = connection.closed_due if action is Action.CLOSED else connection.closes_sent
        packet, payload, shape, left_at = self._session.next_packet(
            action, self._room, self._discarded, tries, timers, now
        )
        if action is Action.CLOSE:
            retry = timers.retry_seconds(connection.closes_sent + 1, self._rng)
            connection.on_close_sent(left_at, retry, timers.check_interval)
        if self._trace.enabled:
            what = packet.kind.name, packet.number, action, shape.wire_bytes
            self._trace(now, "send %s %d as %s: %d bytes", *what)
        self._advance_close()
        return self._frame(payload, shape, self._own_key)

    def _next_hello(self, now: float) -> bytes:
        """A hello is a turn of its own. Until the session begins, the handshake spaces them."""
        connection, timers = self._connection, self._timers
        suspects_noise = self._scanner.has_skipped or connection.answers_go_unheard
        shape = self._control.next_hello_shape(connection.hellos_sent, suspects_noise, now)
        left_at = self._pacer.departure(shape.wire_bytes, 0, now).left_at
        if station := self._stations.take_answer_due():
            hello = connection.busy_hello(station)
        else:
            # The answer to a layered hello is layered too, and so both take longer.
            surplus = 2 * max(0, shape.wire_bytes - timers.control_bytes) / timers.stated_rate
            retry = surplus + timers.retry_seconds(connection.hellos_sent, self._rng)
            hello = connection.next_hello(left_at, retry)
        self._medium.on_sent(True, self._session is not None, left_at, None, timers)
        self._trace(now, "send a hello that names %08x: %d bytes", hello.heard, shape.wire_bytes)
        return self._frame(hello.pack(), shape)
