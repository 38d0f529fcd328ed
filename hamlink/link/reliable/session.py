"""The exchange of data and acknowledgements between two ends that have shaken hands."""

from math import inf

from ...config import LinkConfig
from ...framing.encoder import choose_shape
from ...framing.marker import Shape, frame_bytes
from ...framing.tally import Tally
from ..pacing import guess_rtt
from ..packets import Hello, unwrap
from .adaptation import NoiseMeter, Planner
from .incoming import Incoming
from .liveness import Liveness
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
from .recovery import Fate, Recovery

# An acknowledgement rides on a short data packet. On a long one it would arrive late, or not.
_PIGGYBACK_BYTES = 128
_TURN_RTTS = 8  # half duplex: a turn this long spends about a tenth of the time turning round


class Session:
    def __init__(
        self, config: LinkConfig, peer: Hello, outgoing: Outgoing, tally: Tally, now: float
    ) -> None:
        self.incoming = Incoming()
        self.recovery = Recovery(guess_rtt(config.line_baud))
        self.liveness = Liveness(config, now)
        self.planner = Planner(config, min(config.max_payload, peer.max_payload))
        self._half_duplex = config.half_duplex or peer.half_duplex
        self._config = config
        self._outgoing = outgoing
        self._tally = tally
        self._meter = NoiseMeter()
        self._ack_due = self._polled = False
        self._offered = config.window_bytes  # the peer may send the bytes before this one
        self._frame_bytes = frame_bytes(self.full_shape().code)
        self._peer_frame_bytes = 0  # the longest of late
        self._peer_frame_at = now
        outgoing.limit = peer.window

    def full_shape(self) -> Shape:
        data_bits, payload_bytes = self.planner.plan
        return choose_shape(payload_bytes + DATA_HEADER_BYTES, data_bits, self._config)

    # Receiving

    def on_packet(self, packet: Packet, room: int, now: float) -> bytes:
        """Take a packet, and return the stream's bytes that are now in order."""
        forgotten = now - self._peer_frame_at > 2 * (self.recovery.rtt or 0)
        if forgotten or len(packet.data) >= self._peer_frame_bytes:
            self._peer_frame_bytes, self._peer_frame_at = len(packet.data), now
        if packet.ack:
            self._on_ack(packet.ack, now)
        if packet.kind not in NUMBERED:
            return b""
        self._ack_due = True
        self._polled |= packet.kind is Kind.POLL
        missing = self.incoming.on_number(packet.number)
        if missing is None:
            return b""
        self._tally.stats.frames_lost += missing
        if packet.kind not in WITH_DATA:
            return b""
        return self.incoming.on_data(packet.offset, packet.data, packet.kind is Kind.END, room)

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
        settled = recovery.on_ack(latest, offset, ack, now)
        outcomes = []
        for sent, fate in settled:
            if sent.start < sent.stop:
                outcomes.append((sent.code, fate))
                if fate is not Fate.ARRIVED:
                    outgoing.on_lost(sent.start, sent.stop)

        plan = self.planner.plan
        self.planner.on_report(ack.noise, outcomes)
        if self.planner.plan != plan:
            self._frame_bytes = frame_bytes(self.full_shape().code)
        if settled:
            blocked = outgoing.outstanding and not (outcomes or self.has_data)
            self.liveness.on_answered([fate is Fate.ARRIVED for _, fate in outcomes], blocked, now)

    # Sending

    @property
    def has_data(self) -> bool:
        return self._outgoing.can_send(self.planner.plan.payload_bytes)

    @property
    def _turn_bytes(self) -> float:
        return self.recovery.rate * self.liveness.longest_turn

    def may_send_data(self) -> bool:
        if not self.has_data:
            return False
        recovery = self.recovery
        # Acknowledgements queue behind the peer's frames, which may be much longer than ours.
        window = recovery.window(max(self._frame_bytes, self._peer_frame_bytes))
        if self._half_duplex:
            if recovery.rtt is None:  # we could not tell how long to wait for the answer
                return False
            turn = recovery.rate * _TURN_RTTS * recovery.base_rtt
            window = min(max(window, turn), self._turn_bytes)
        return recovery.has_room(window)

    def poll_time(self) -> float:
        recovery = self.recovery
        if not recovery.number:  # the first packet is a poll, which times the line
            return -inf
        waiting = recovery.flight or self._outgoing.outstanding
        delay = recovery.poll_delay() if waiting else None
        return self.liveness.poll_time(delay, recovery.base_rtt)

    def packet_time(self) -> float:
        return -inf if self._ack_due or self.may_send_data() else self.poll_time()

    def next_packet(self, room: int, now: float) -> Packet:
        """An acknowledgement goes before data, and data before a poll."""
        ack = self.make_ack(room) if self._ack_due else None
        recovery = self.recovery
        if recovery.number and self.may_send_data():
            size = self.planner.plan.payload_bytes
            if self._half_duplex:  # even one frame must not outlast a turn
                size = min(size, max(CONTROL_BYTES, int(self._turn_bytes)))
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
        return Packet(Kind.POLL, ack, recovery.next_number())

    def on_sent(self, packet: Packet, shape: Shape, now: float) -> None:
        if packet.kind in NUMBERED:
            stop = packet.offset + len(packet.data) + (packet.kind is Kind.END)
            self.recovery.on_sent(packet.offset, stop, shape.code, frame_bytes(shape.code), now)
            self.liveness.on_asked(packet.kind is Kind.POLL and packet.number > 1, now)

    def make_ack(self, room: int) -> Ack:
        incoming, tally = self.incoming, self._tally
        bitmap = incoming.bitmap(full=self._polled)
        self._ack_due = self._polled = False
        self._offered = incoming.offset + room
        noise = self._meter.level(tally.sampled_errors, tally.sampled_bits)
        return Ack(incoming.latest, incoming.offset, room, noise, tally.frames_garbled, bitmap)
