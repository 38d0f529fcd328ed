"""The exchange of data and acknowledgements between two ends that have shaken hands."""

from math import inf

from ...config import LinkConfig
from ...framing.shape import Shape
from ...framing.tally import Tally
from ..pacing import Pacer
from ..packets import Hello, unwrap
from .adaptation import Planner, blame_noise
from .control import ControlCode
from .incoming import Incoming
from .liveness import Liveness
from .noise import NoiseMeter
from .outgoing import Outgoing
from .packets import (
    CONTROL_BYTES,
    DATA_HEADER_BYTES,
    NUMBER_BITS,
    NUMBERED,
    OFFSET_BITS,
    WITH_DATA,
    Ack,
    Kind,
    Packet,
    ack_bytes,
)
from .probe import Probe, ProbeState
from .recovery import Fate, Recovery, Sent
from .throttle import Throttle
from .timing import Timing

# An acknowledgement rides on a short data packet. On a long one it would arrive late, or not.
_PIGGYBACK_BYTES = 128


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
        max_payload = min(config.max_payload, peer.max_payload)
        self.incoming = Incoming()
        self.recovery = Recovery(timing)
        self.planner = Planner(config, max_payload, peer.layers, meter.proven)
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
        self._ack_due = False
        self._polls = 0  # received since the last data
        self._offered = config.window_bytes  # the peer may send the bytes before this one
        self._frame_bytes = self.full_shape().wire_bytes
        self._peer_frame_bytes = 0  # the longest of late
        self._peer_frame_at = -inf
        self._skipped = tally.stats.bytes_skipped
        self._flight_limit = self._find_flight_limit()
        outgoing.limit = peer.window

    def full_shape(self) -> Shape:
        plan = self.planner.plan
        return plan.shape(plan.payload_bytes + DATA_HEADER_BYTES, self._config)

    # Receiving

    def shows_restart(self, packet: Packet) -> bool:
        """A session's first packet after later ones: a reboot whose hello we did not hear."""
        return packet.number == 1 and 1 < self.incoming.latest <= 1 << NUMBER_BITS - 1

    def on_packet(self, packet: Packet, room: int, now: float) -> bytes:
        """Take a packet, and return the stream's bytes that are now in order."""
        # Long frames that failed hold up our acknowledgements just as good ones do.
        before, self._skipped = self._skipped, self._tally.stats.bytes_skipped
        if packet.kind in WITH_DATA or self._skipped - before > 2 * self._timing.control_bytes:
            self._on_peer_data(len(packet.data), now)
        if packet.ack:
            self._on_ack(packet.ack, now)
            self._flight_limit = self._find_flight_limit()
        if packet.kind not in NUMBERED:
            return b""
        self._ack_due = True
        self._polls = self._polls + 1 if packet.kind is Kind.POLL else 0
        if self._polls:
            self._probe.on_peer_poll(self.has_data, now)
        missing = self.incoming.on_number(packet.number)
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
            self._ack_due = True

    def _on_ack(self, ack: Ack, now: float) -> None:
        outgoing, recovery = self._outgoing, self.recovery
        latest = unwrap(ack.latest, recovery.number, NUMBER_BITS)
        offset = unwrap(ack.offset, outgoing.acked, OFFSET_BITS)
        if latest > recovery.number or not outgoing.acked <= offset <= outgoing.sent:
            return  # it is out of date, or speaks of what we never sent
        outgoing.on_acked(offset, ack.window)
        self._control.on_report(ack.noise, now)
        settled = recovery.on_ack(latest, offset, ack, now)
        outcomes, lost, polls_vanished = [], 0, 0
        for sent, fate in settled:
            if sent.start == sent.stop:
                short = sent.wire_bytes <= self._timing.control_bytes
                polls_vanished += short and fate is Fate.VANISHED
                continue
            if fate is not Fate.ARRIVED:
                lost += 1
                outgoing.on_lost(sent.start, sent.stop)
                fate = blame_noise(sent, fate, ack.noise)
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
            self._throttle.on_report(outcomes, now)
            self._pacer.throttle(self._throttle.rate)
        plan = self.planner.plan
        self.planner.on_report(noise, outcomes, lost, now)
        if self.planner.plan != plan:
            self._frame_bytes = self.full_shape().wire_bytes

    # Sending

    @property
    def has_data(self) -> bool:
        return self._outgoing.can_send(self.planner.plan.payload_bytes)

    def may_send_data(self) -> bool:
        if self._probe.holds_data or not self._outgoing.can_send(self.planner.plan.payload_bytes):
            return False
        return self.recovery.has_room(self._flight_limit)

    def _find_flight_limit(self) -> float:
        if self._timing.half_duplex:
            return self._timing.turn_bytes(self._frame_bytes)
        # Acknowledgements queue behind the peer's frames, which may be much longer than ours.
        return self.recovery.window(max(self._frame_bytes, self._peer_frame_bytes))

    def poll_time(self) -> float:
        recovery = self.recovery
        if self._probe_due:
            return -inf
        # On a half-duplex line, an open question makes us wait after every turn.
        if self._outgoing.outstanding or (recovery.flight and self._timing.half_duplex):
            return self._liveness.poll_time(recovery.flight_bytes)
        return self._liveness.keepalive_time(recovery.flight_bytes)

    @property
    def _probe_due(self) -> bool:
        return self._probe.state is ProbeState.DRAINING and not self.recovery.data_in_flight

    def failed_polls(self, now: float) -> int:
        """Those in flight, unless they may just be waiting behind our data."""
        return self.recovery.unanswered_polls if now >= self._liveness.answerable_at else 0

    def packet_time(self) -> float:
        if self._ack_due:
            return -inf
        return self._liveness.resend_at if self.may_send_data() else self.poll_time()

    def next_packet(self, room: int, now: float) -> Packet:
        """An acknowledgement goes before data, and data before a poll."""
        ack = self.make_ack(room, now) if self._ack_due else None
        recovery = self.recovery
        if self.may_send_data():
            size = self.planner.plan.payload_bytes
            if self._timing.half_duplex:  # even one frame must not outlast a turn
                size = min(size, max(CONTROL_BYTES, int(self._flight_limit)))
            if ack:
                spare = min(_PIGGYBACK_BYTES, max(size, CONTROL_BYTES - DATA_HEADER_BYTES))
                if self._outgoing.pending_bytes + ack_bytes(ack) > spare:
                    return Packet(Kind.ACK, ack)
            piece = self._outgoing.take(size)
            if piece.is_resend:
                self._tally.stats.frames_resent += 1
            else:
                self._tally.stats.bytes_sent += len(piece.data)
            kind = Kind.END if piece.is_end else Kind.DATA
            number = recovery.next_number()
            return Packet(kind, ack, number, piece.start, piece.data)
        if ack and now < self.poll_time():
            return Packet(Kind.ACK, ack)
        if self.failed_polls(now) and self._control.layers:
            ack = ack or self.make_ack(room, now)  # the noise that we hear may be the trouble
        return Packet(Kind.POLL, ack, recovery.next_number())

    def on_sent(self, packet: Packet, shape: Shape, leaves_at: float, now: float) -> None:
        if packet.kind not in NUMBERED:
            return
        recovery, timing, is_probe = self.recovery, self._timing, self._probe_due
        stop = packet.offset + len(packet.data) + (packet.kind is Kind.END)
        recovery.on_sent(packet.offset, stop, shape, leaves_at, now)
        if packet.kind in WITH_DATA:
            answerable_at = now + timing.enforced_silence(recovery.flight_bytes)
            self._liveness.on_data_sent(leaves_at, answerable_at)
            return
        self._liveness.on_poll_sent(not is_probe, leaves_at)
        if is_probe:
            peer_sending = now - self._peer_frame_at < 3 * (timing.rtt.smoothed or 0)
            self._probe.on_poll_sent(recovery.number, alone=timing.half_duplex or peer_sending)

    def make_ack(self, room: int, now: float) -> Ack:
        incoming, tally = self.incoming, self._tally
        bitmap = incoming.bitmap(self._polls)
        self._ack_due = False
        self._offered = incoming.offset + room
        noise = self._meter.level(now)
        return Ack(incoming.latest, incoming.offset, room, noise, tally.frames_garbled, bitmap)
