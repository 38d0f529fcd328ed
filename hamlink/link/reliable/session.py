"""The exchange of data and acknowledgements between two ends that have shaken hands."""

from math import inf

from ...config import LinkConfig
from ...framing.shape import Shape
from ...framing.tally import Tally
from ..pacing import Pacer
from ..packets import Hello, unwrap
from .acks import AckRequests, AckTimer
from .control import ControlCode
from .estimates import SLACK_SECONDS
from .incoming import Incoming
from .liveness import Liveness
from .noise import NoiseMeter
from .outgoing import Outgoing
from .packets import (
    CONTROL_BYTES,
    DATA_HEADER_BYTES,
    LONG,
    NUMBERED,
    SHORT,
    WITH_DATA,
    Ack,
    AckDelay,
    Form,
    Kind,
    Packet,
    pack_ack,
    short_window,
)
from .planner import Planner
from .probe import Probe, ProbeState
from .recovery import Fate, Recovery, Sent
from .throttle import Throttle
from .timing import Timing
from .uart import UartLimit

# An acknowledgement rides on a short data packet. On a long one it would arrive late, or not.
_PIGGYBACK_BYTES = 128
_QUEUEING_SHARE = 0.8  # of our pace: a line that delivers less is slower than we were told
_STRETCH = 1.25  # a packet grows by this much rather than leave a few bytes for another


class Session:
    def __init__(
        self,
        config: LinkConfig,
        peer: Hello,
        outgoing: Outgoing,
        timing: Timing,
        liveness: Liveness,
        pacer: Pacer,
        tally: Tally,
        meter: NoiseMeter,
        control: ControlCode,
    ) -> None:
        max_payload = min(config.max_payload, peer.max_payload, control.formats.max_payload)
        self.incoming = Incoming()
        self.recovery = Recovery(timing)
        self.planner = Planner(control.formats, max_payload, meter.proven)
        self.uart = UartLimit(peer, control.formats)
        self._peer_is_device = bool(peer.uart_bytes or peer.widest_row_bytes)
        self._probe = Probe(timing.rtt)
        self._throttle = Throttle(timing)
        self._pacer = pacer
        self._timing = timing
        self._liveness = liveness
        self._config = config
        self._outgoing = outgoing
        self._tally = tally
        self._meter = meter
        self._control = control
        self._short = control.formats.short
        self._delays_acks = self._short and not timing.half_duplex
        self._ack_timer, self._ack_requests = AckTimer(timing), AckRequests(timing)
        self._is_resend = False  # of the last data packet
        self._polls = 0  # received since the last data
        self._offered = config.window_bytes  # the peer may send the bytes before this one
        self.payload_bytes, self.full_shape = self._full_frame()
        self._peer_frame_bytes = 0  # the longest of late
        self._peer_frame_at = -inf
        self._skipped = tally.stats.bytes_skipped
        self._flight_limit = self._find_flight_limit()
        outgoing.on_window(peer.window, inf, 0)

    def _full_frame(self) -> tuple[int, Shape]:
        form = SHORT if self._short else LONG
        size = self.planner.payload_bytes(form)
        return size, self.planner.shape(size + form.header_bytes)

    # Receiving

    def shows_restart(self, packet: Packet) -> bool:
        """A session's first packet after later ones: a reboot whose hello we did not hear."""
        is_first = packet.number == 1 and packet.form is LONG
        return is_first and 1 < self.incoming.latest <= 1 << LONG.number_bits - 1

    def on_packet(self, packet: Packet, room: int, now: float) -> bytes:
        """Take a packet, and return the stream's bytes that are now in order."""
        # Long frames that failed hold up our acknowledgements just as good ones do.
        before, self._skipped = self._skipped, self._tally.stats.bytes_skipped
        if packet.kind in WITH_DATA or self._skipped - before > 2 * self._timing.control_bytes:
            self._on_peer_data(len(packet.data), now)
        if packet.ack:
            self._on_ack(packet.ack, packet.form, now)
            self._flight_limit = self._find_flight_limit()
        if packet.kind not in NUMBERED:
            return b""
        self._polls = self._polls + 1 if packet.kind is Kind.POLL else 0
        if self._polls:
            self._probe.on_peer_poll(self.has_data, now)
        missing = self.incoming.on_number(packet.number, packet.form)
        delay = packet.ack_delay if self._delays_acks and missing == 0 else AckDelay.NONE
        self._ack_timer.on_packet(delay, self.incoming.has_hole, now)
        if missing is None:
            return b""
        self._tally.stats.frames_lost += missing
        if packet.kind not in WITH_DATA:
            return b""
        return self.incoming.on_data(packet.offset, packet.data, packet.kind is Kind.END, room)

    def _on_peer_data(self, size: int, now: float) -> None:
        forgotten = now - self._peer_frame_at > 2 * (self._timing.rtt.smoothed or 0)
        if forgotten or size >= self._peer_frame_bytes:
            self._peer_frame_bytes, self._peer_frame_at = size, now
            if self._outgoing.pending_bytes:
                self._flight_limit = self._find_flight_limit()
        if not self._timing.half_duplex:
            self._probe.on_peer_data()

    def on_read(self) -> None:
        """The reader has taken everything. Tell the peer if it may be waiting for that."""
        window = self._config.window_bytes
        if 2 * (self._offered - self.incoming.offset) <= window and not self.incoming.ended:
            self._ack_timer.hurry()

    def _on_ack(self, ack: Ack, form: Form, now: float) -> None:
        outgoing, recovery = self._outgoing, self.recovery
        latest = unwrap(ack.latest, recovery.latest, form.number_bits)
        offset = unwrap(ack.offset, outgoing.acked, form.offset_bits)
        if latest > recovery.number or not outgoing.acked <= offset <= outgoing.sent:
            return  # it is out of date, or speaks of what we never sent
        outgoing.on_acked(offset)
        # A device widens its window in steps of its own, and may be waiting for the sliver.
        stuck_seconds = SLACK_SECONDS if self._peer_is_device else self._timing.stuck_window_seconds
        outgoing.on_window(offset + ack.window, stuck_seconds, now)
        self.uart.on_window(ack.window)
        self._control.on_report(ack.noise, now)
        settled = recovery.on_ack(ack._replace(latest=latest, offset=offset), form, now)
        outcomes, lost, polls_vanished = [], 0, 0
        for sent, fate in settled:
            if sent.start == sent.stop:
                short = sent.wire_bytes <= self._timing.control_bytes
                polls_vanished += short and fate is Fate.VANISHED
                continue
            if fate is not Fate.ARRIVED:
                lost += 1
                outgoing.on_lost(sent.start, sent.stop)
            outcomes.append((sent, fate))

        if polls_vanished > 1:
            self._throttle.on_outage(now)
        if outcomes:
            self._adapt(ack.noise, outcomes, lost, now)
        if not recovery.flight:
            self._liveness.on_flight_settled(now)
        if settled:
            has_data = self.has_data
            self._probe.on_ack(latest, has_data, now)
            blocked = not (outcomes or has_data) and outgoing.outstanding
            self._liveness.on_answered(len(outcomes) - lost, lost, blocked, now)

    def _adapt(self, noise: int, outcomes: list[tuple[Sent, Fate]], lost: int, now: float) -> None:
        if lost or self._throttle.is_watching:
            self._throttle.on_report(noise, outcomes, now)
            self._pacer.throttle(self._throttle.rate)
        if self.planner.on_report(noise, outcomes, len(self.recovery.flight), now):
            self.payload_bytes, self.full_shape = self._full_frame()

    # Sending

    @property
    def has_data(self) -> bool:
        return self._outgoing.can_send(1 if self.uart.applies else self.payload_bytes)

    @property
    def _uart_is_full(self) -> bool:
        return self.uart.applies and (self.uart.holds_hello or bool(self.recovery.flight))

    def may_send_data(self) -> bool:
        if self._probe.holds_data or self._uart_is_full or not self.has_data:
            return False
        return self.recovery.has_room(self._flight_limit)

    def _find_flight_limit(self) -> float:
        if self._timing.half_duplex:
            return self._timing.turn_bytes(self.full_shape.wire_bytes)
        # Acknowledgements queue behind the peer's frames, which may be much longer than ours.
        frames = self.full_shape.wire_bytes, self._peer_frame_bytes
        # A spare frame rides out a lost acknowledgement, but a line that is slower than we were
        # told keeps it in a queue, where nothing can overtake it.
        source = self._outgoing.source
        has_spare = not (source and source.is_shared and self._line_queues)
        return self.recovery.window(2 * max(frames) if has_spare else sum(frames))

    @property
    def _line_queues(self) -> bool:
        return self._timing.rate.best < _QUEUEING_SHARE * self._pacer.rate

    def poll_time(self) -> float:
        recovery = self.recovery
        if self._probe_due and not self._uart_is_full:
            return -inf
        # On a half-duplex line, an open question makes us wait after every turn.
        is_held_up = self._uart_is_full or (recovery.flight and self._timing.half_duplex)
        if self._outgoing.outstanding or is_held_up:
            overdue_at = self._liveness.poll_time(recovery.flight_bytes)
            poll_at = min(overdue_at, self._ack_requests.poll_time(recovery))
            if self.uart.applies and recovery.flight:
                return max(poll_at, recovery.flight[-1].left_at + self._timing.slow_device_wait)
            return poll_at
        return self._liveness.keepalive_time(recovery.flight_bytes)

    @property
    def _probe_due(self) -> bool:
        return self._probe.state is ProbeState.DRAINING and not self.recovery.data_in_flight

    def failed_polls(self, now: float) -> int:
        """Those in flight, unless they may just be waiting behind our data."""
        return self.recovery.unanswered_polls if now >= self._liveness.answerable_at else 0

    def packet_time(self) -> float:
        if self._uart_is_full:
            return self.poll_time()
        if (ack_at := self._ack_timer.due_at) == -inf:
            return ack_at
        return min(ack_at, self._liveness.resend_at if self.may_send_data() else self.poll_time())

    def next_packet(self, room: int, now: float) -> Packet:
        """An acknowledgement that is due goes before data, and data before a poll."""
        ack_due = now >= self._ack_timer.due_at and not self.uart.applies
        if self.may_send_data():
            form = self._next_form(self.planner.max_payload)
            if self.uart.applies and self._ack_timer.owed:
                alone = self.ack_packet(Kind.ACK, room, now)
                assert alone.ack is not None
                form = form if alone.form is SHORT else LONG
                if self.uart.has_room_beside(form.header_bytes + len(pack_ack(alone.ack, form))):
                    return self._next_data(alone.ack, form)
                return alone._replace(kind=Kind.POLL, number=self.recovery.next_number(), form=form)
            spare = max(self.payload_bytes, CONTROL_BYTES - DATA_HEADER_BYTES)
            spare = min(spare, _PIGGYBACK_BYTES) - self._outgoing.pending_bytes
            if not (ack_due or (self._ack_timer.owed and spare > 0)):
                return self._next_data(None, form)
            alone = self.ack_packet(Kind.ACK, room, now)
            assert alone.ack is not None
            # Long data would call for a long acknowledgement in turn, and so on for ever.
            if len(pack_ack(alone.ack, form)) > spare or (form is SHORT and alone.form is LONG):
                return alone
            return self._next_data(alone.ack, form)
        if ack_due and now < self.poll_time():
            return self.ack_packet(Kind.ACK, room, now)
        packet = Packet(Kind.POLL, form=SHORT)
        # The noise that we hear may be why our polls fail.
        if self._ack_timer.owed or (self.failed_polls(now) and self._control.formats.layered):
            packet = self.ack_packet(Kind.POLL, room, now)
        form = packet.form if self._next_form(0) is SHORT else LONG
        return packet._replace(number=self.recovery.next_number(), form=form)

    def _next_form(self, size: int) -> Form:
        """A short packet and its answer must each stay within half the range of their fields."""
        recovery, outgoing = self.recovery, self._outgoing
        if not (self._short and recovery.latest):  # so that packet 1 can show a restart
            return LONG
        numbers, offsets = len(recovery.flight) + 1, outgoing.sent + size + 1 - outgoing.acked
        return (
            LONG if 2 * numbers >> SHORT.number_bits or 2 * offsets >> SHORT.offset_bits else SHORT
        )

    def _next_data(self, ack: Ack | None, form: Form) -> Packet:
        size = self.planner.payload_bytes(form)
        if self._timing.half_duplex:  # even one frame must not outlast a turn
            size = min(size, max(CONTROL_BYTES, int(self._flight_limit)))
        most = min(int(_STRETCH * size), self.planner.max_payload)
        if self.uart.applies:
            header_bytes = form.header_bytes + (len(pack_ack(ack, form)) if ack else 0)
            limit = max(CONTROL_BYTES, self.planner.max_payload + DATA_HEADER_BYTES)
            size = most = self.uart.payload_bytes(header_bytes, min(size, limit - header_bytes))
        piece = self._outgoing.take(size, most)
        if piece.is_resend:
            self._tally.stats.frames_resent += 1
        else:
            self._tally.stats.bytes_sent += len(piece.data)
        self._is_resend = piece.is_resend
        kind = Kind.END if piece.is_end else Kind.DATA
        return Packet(kind, ack, self.recovery.next_number(), piece.start, piece.data, form=form)

    def ack_packet(self, kind: Kind, room: int, now: float) -> Packet:
        incoming = self.incoming
        bitmap = incoming.bitmap(self._polls)
        form = LONG if bitmap >> SHORT.bitmap_bits else incoming.form
        window = short_window(room) if form is SHORT else room
        self._ack_timer.on_sent()
        self._offered = max(self._offered, incoming.offset + window)
        noise, garbled = self._meter.level(now), self._tally.frames_garbled
        ack = Ack(incoming.latest, incoming.offset, window, noise, garbled, bitmap)
        return Packet(kind, ack, form=form)

    def on_sent(self, packet: Packet, shape: Shape, leaves_at: float, now: float) -> AckDelay:
        """Returns how long the packet's acknowledgement may wait."""
        if packet.kind not in NUMBERED:
            return AckDelay.NONE
        recovery, timing, is_probe = self.recovery, self._timing, self._probe_due
        stop = packet.offset + len(packet.data) + (packet.kind is Kind.END)
        recovery.on_sent(packet.offset, stop, shape, leaves_at, now)
        delay = self._ack_delay(packet, now)
        if packet.kind in WITH_DATA:
            if held := timing.held_seconds(delay):
                recovery.allow_delay(held)
            answerable_at = now + timing.enforced_silence(recovery.flight_bytes)
            self._liveness.on_data_sent(leaves_at, answerable_at, held)
            return delay
        self._liveness.on_poll_sent(not is_probe, leaves_at)
        if is_probe:
            peer_sending = now - self._peer_frame_at < 3 * (timing.rtt.smoothed or 0)
            self._probe.on_poll_sent(recovery.number, alone=timing.half_duplex or peer_sending)
        return delay

    def _ack_delay(self, packet: Packet, now: float) -> AckDelay:
        outgoing, recovery = self._outgoing, self.recovery
        if not self._delays_acks or packet.kind is not Kind.DATA or self._is_resend:
            self._ack_requests.on_asking(recovery.number, now)
            return AckDelay.NONE
        if backlog := outgoing.unsent_bytes > 0:
            room = self.may_send_data()
        else:  # for one more like it
            room = outgoing.sent + len(packet.data) <= outgoing.limit
            room = room and recovery.has_room(self._flight_limit)
        return self._ack_requests.choose(recovery, self._flight_limit, backlog, room, now)
