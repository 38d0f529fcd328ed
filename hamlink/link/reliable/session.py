"""The two halves of a session, and the frames in which they share the line."""

from typing import NamedTuple

from ...framing.shape import Shape
from ..pacing import Pacer
from .control import ControlCode
from .medium import Medium
from .packets import (
    LONG,
    NUMBERED,
    SHORT,
    WITH_DATA,
    AckDelay,
    Kind,
    Packet,
    pack_ack,
    with_flags,
)
from .path.arrivals import Arrival
from .receiver import Receiver
from .scheduler import Action
from .sender import Sender
from .timers import Timers

# An acknowledgement rides on a short data packet. On a long one it would arrive late, or not.
_PIGGYBACK_BYTES = 128
_FAILED_CONTROL_FRAMES = 2  # more unreadable bytes than these would have were the peer's data


class Outbound(NamedTuple):
    """A packet that is ready to be put in a frame."""

    packet: Packet
    payload: bytes
    shape: Shape
    left_at: float


class Session:
    def __init__(
        self, sender: Sender, receiver: Receiver, medium: Medium, control: ControlCode, pacer: Pacer
    ) -> None:
        self.sender, self.receiver = sender, receiver
        self._medium, self._control, self._pacer = medium, control, pacer

    # Receiving

    def on_packet(
        self, packet: Packet, arrival: Arrival, room: int, timers: Timers, now: float
    ) -> bytes:
        """Take the peer's packet, and return the stream's bytes that are now in order."""
        sender, path, kind = self.sender, self.sender.adaptation.path, packet.kind
        path.on_peer_frame(arrival.rate, arrival.airtime if kind is Kind.ACK else None)
        # Long frames that failed hold up our acknowledgements just as good ones do.
        has_skipped = arrival.skipped_bytes > _FAILED_CONTROL_FRAMES * timers.control_bytes
        if kind in WITH_DATA or has_skipped:
            path.on_peer_data(arrival.airtime, now)
        if kind is Kind.POLL:
            path.on_peer_poll(sender.has_data, now)

        if packet.report and not self.receiver.rhythm:  # a peer that offers no reports
            packet = packet._replace(report=None)
        in_flight = sender.recovery.flight_bytes
        if ack := packet.ack:
            self._control.on_report(ack.noise, now)
            pace, seconds = sender.adaptation.rate.pace, arrival.seconds
            pause = sender.on_ack(packet, ack, seconds if arrival.is_prompt else None, timers, now)
            if sender.adaptation.rate.pace is not pace:
                self._pacer.set_pace(sender.adaptation.rate.pace, pause)
        if timers.half_duplex:
            answered = not in_flight or sender.recovery.flight_bytes < in_flight
            self._medium.on_peer_spoke(packet.more, answered, timers)
            if packet.turn and sender.recovery.flight:
                sender.probe.fire()  # the peer's turn is over, and it has not heard all of ours
        if kind not in NUMBERED:
            return b""
        return self.receiver.on_packet(packet, arrival, room, timers, now)

    # Sending

    def next_packet(
        self, action: Action, room: int, unread: bool, tries: int, timers: Timers, now: float
    ) -> Outbound:
        """Make the packet for an action, and record it as sent.

        `room` is our receive window, and `unread` says that we have thrown data away. For a close,
        `tries` is how many went before; for a closed, it is how many will follow.
        """
        sender, packet = self.sender, self._choose_packet(action, room, timers, now)
        payload, kind = packet.pack(), packet.kind
        shape = self._shape_for(kind, len(payload), tries, now)
        departure = self._pacer.departure(shape.wire_bytes, len(shape.tail), now)
        delay = AckDelay.NONE
        if kind in NUMBERED:
            delay = sender.on_sent(packet, shape, departure, timers, now)
        if timers.half_duplex:
            turn = not tries if kind is Kind.CLOSED else sender.gate() is not None
            asks = kind is Kind.CLOSE or bool(sender.recovery.flight)
            answer_by = sender.probe.due_at if kind in NUMBERED else None
            self._medium.on_sent(turn, asks, departure.left_at, answer_by, timers)
            payload = with_flags(payload, unread, turn, more=sender.has_data)
        else:  # which has no turns, and uses their two bits for the delay
            payload = with_flags(payload, unread, bool(delay & 1), bool(delay & 2))
        return Outbound(packet, payload, shape, departure.left_at)

    def _choose_packet(self, action: Action, room: int, timers: Timers, now: float) -> Packet:
        if action is Action.DATA or (action is Action.PROBE and self.sender.reload_for_probe()):
            return self._data_packet(room, timers, now)
        if action is Action.PROBE or action is Action.POLL:
            return self._poll(room, now)
        return self.receiver.ack_packet(Kind[action.name], room, now)

    def _data_packet(self, room: int, timers: Timers, now: float) -> Packet:
        """If an acknowledgement is due and cannot ride on the data, it goes first."""
        sender, ack_timer = self.sender, self.receiver.ack_timer
        form, burst_bytes = sender.next_form(has_data=True), self._pacer.burst_bytes(now)
        spare_bytes = sender.spare_bytes(_PIGGYBACK_BYTES) if ack_timer.owed else 0
        has_ack = sender.uart.applies or spare_bytes > 0 or now >= ack_timer.due_at
        if not (ack_timer.owed and has_ack):
            return sender.data_packet(None, form, burst_bytes, timers)
        alone = self.receiver.ack_packet(Kind.ACK, room, now)
        assert alone.ack is not None
        if sender.uart.applies:
            form = form if alone.form is SHORT else LONG
            if not sender.uart.has_room_beside(form.header_bytes + len(pack_ack(alone.ack, form))):
                number = sender.recovery.next_number()
                return alone._replace(kind=Kind.POLL, number=number, form=form)
        elif len(pack_ack(alone.ack, form)) > spare_bytes or (form is SHORT and alone.form is LONG):
            return alone  # long data would call for a long acknowledgement in turn, for ever
        return sender.data_packet(alone.ack, form, burst_bytes, timers)

    def _poll(self, room: int, now: float) -> Packet:
        sender, packet = self.sender, Packet(Kind.POLL, form=SHORT)
        # The noise that we hear may be why our polls fail, and an acknowledgement reports it.
        reports_noise = self._control.formats.layered and sender.failed_polls(now)
        if self.receiver.ack_timer.owed or reports_noise:
            packet = self.receiver.ack_packet(Kind.POLL, room, now)
        form = packet.form if sender.next_form(has_data=False) is SHORT else LONG
        return packet._replace(number=sender.recovery.next_number(), form=form)

    def _shape_for(self, kind: Kind, packet_bytes: int, closes: int, now: float) -> Shape:
        """A turn's last frame has a tail, since a driver that lets go early cuts its last byte."""
        sender, takes_turns = self.sender, self._medium.takes_turns
        if sender.uart.applies:
            return sender.uart.shape(packet_bytes)
        if kind in WITH_DATA:
            shape = sender.adaptation.plan.shape(packet_bytes)
            if takes_turns and not (sender.has_data and sender.has_room_after(shape.wire_bytes)):
                return sender.adaptation.plan.shape(packet_bytes, may_be_bare=False)
            return shape
        self._control.on_noise_heard(self.receiver.noise.proven)
        if kind is Kind.ACK:
            return self._control.next_ack_shape(packet_bytes, not takes_turns, now)
        tries = {Kind.POLL: sender.failed_polls(now), Kind.CLOSE: closes}
        return self._control.next_shape(packet_bytes, now, tries.get(kind, 0))
