"""The sending half of a session: it makes numbered packets, and follows each until it settles."""

from enum import StrEnum
from math import inf

from ...framing.shape import Shape
from ...stats import Stats
from ..pacing import Departure
from ..packets import Hello, unwrap
from .acks import AckRequests, held_seconds
from .adaptation import Adaptation, Feedback
from .channel.losses import Cause
from .channel.record import SMALLEST_BUFFER_BYTES
from .outgoing import Outgoing
from .packets import (
    CONTROL_BYTES,
    DATA_HEADER_BYTES,
    LONG,
    SHORT,
    Ack,
    AckDelay,
    Form,
    Kind,
    Packet,
    pack_ack,
)
from .path.drain import DrainState
from .probe import QUICK_PROBES, Bottleneck, ProbeTimer
from .recovery import Outcome, Recovery, Sent
from .timers import GRANULARITY_SECONDS, Timers
from .trace import Trace
from .uart import UartLimit

# Tuned by tools/equipment.py:
_PROBE_PAYLOAD = 128  # a probe carries the data again if there is no more (RFC 9002, section 6.2.4)
_UNLUCKY_POLLS = 4  # where bytes are lost, so many may fail before a stronger code is tried

_LEAST_STUCK_SECONDS, _STUCK_RTTS = 3.0, 4  # a receive window that stands still so long is used
_STALL_FRAMES = 64  # lost in a row; the channel model has reached its strongest code well before
_STALL_PAUSE_SECONDS = 0.25  # or a line with no delay would be sent those without end


class Gate(StrEnum):
    """What data is waiting for, when none may be sent."""

    NO_DATA = "data"
    RECEIVE_WINDOW = "receive window"
    CONGESTION_WINDOW = "congestion window"
    DRAIN = "line to drain"
    UART = "peer's UART"


class Sender:
    def __init__(
        self,
        outgoing: Outgoing,
        peer: Hello,
        adaptation: Adaptation,
        probe: ProbeTimer,
        stats: Stats,
        trace: Trace,
    ) -> None:
        self.outgoing, self.adaptation, self.probe = outgoing, adaptation, probe
        self.recovery = Recovery()
        self.bottleneck = Bottleneck()
        self.uart = UartLimit(peer, adaptation.plan.formats)
        self.stalled_since = inf
        """Since when the peer has answered polls, while no data got through."""
        self.resend_at = -inf
        self._stats, self._trace = stats, trace
        self._peer_is_device = bool(peer.uart_bytes or peer.widest_row_bytes)
        self._requests = AckRequests()
        self._is_resend = self._is_probe = False  # of the last data packet
        self._full_payload = adaptation.plan.payload_bytes(LONG)[0]
        outgoing.on_window(peer.window, inf, 0)

    # What may be sent, and when

    @property
    def has_data(self) -> bool:
        """Whether there is data that the peer has room for."""
        return self.outgoing.can_send(1 if self.uart.applies else self._full_payload)

    @property
    def uart_is_full(self) -> bool:
        return self.uart.applies and (self.uart.holds_hello or bool(self.recovery.flight))

    @property
    def has_drained(self) -> bool:
        """Whether a poll should time the empty line now."""
        draining = self.adaptation.path.drain.state is DrainState.DRAINING
        return draining and not self.recovery.data_in_flight

    def gate(self) -> Gate | None:
        """Return why no data may be sent, or None if some may."""
        if not self.has_data:
            return Gate.RECEIVE_WINDOW if self.outgoing.unsent_bytes > 0 else Gate.NO_DATA
        if self.adaptation.path.drain.holds_data:
            return Gate.DRAIN
        if self.uart_is_full:
            return Gate.UART
        has_room = self._is_probe or self.recovery.has_room(self.adaptation.window)
        return None if has_room else Gate.CONGESTION_WINDOW

    def has_room_after(self, wire_bytes: int) -> bool:
        """Return whether more data could follow a numbered packet of this length at once."""
        recovery = self.recovery
        within = recovery.flight_bytes + wire_bytes < self.adaptation.window
        return within and len(recovery.flight) + 1 < LONG.bitmap_bits and not self.uart.applies

    def probe_at(self, timers: Timers) -> float:
        """Return when an acknowledgement is overdue."""
        requests, recovery, due = self._requests, self.recovery, self.probe.due_at
        if not recovery.flight:
            return due
        path, left_at = self.adaptation.path, recovery.flight[-1].left_at
        if requests.unasked_bytes and requests.last_asking <= recovery.latest:
            # The whole flight is waiting for a packet that would ask, and none has come.
            due = min(due, left_at + path.ack_spacing.seconds)
        if self.uart.applies:
            # A device's answer may take one more of its loops, and an early poll would overrun it.
            due = max(due, left_at + min(2 * (path.rtt.mean or 0), timers.check_interval))
        return due

    def failed_polls(self, now: float) -> int:
        """Return how many polls have gone unanswered in a way that noise might explain."""
        if now < self.bottleneck.answerable_at:
            return 0
        polls = len(self.recovery.flight) - self.recovery.data_in_flight
        is_erasing = self.adaptation.causes.commonest(now) not in (None, Cause.NOISE)
        return max(0, polls - _UNLUCKY_POLLS * is_erasing)

    def update_window(self, timers: Timers, now: float) -> None:
        source = self.outgoing.source
        is_shared = source is not None and source.is_shared
        self.adaptation.update_window(self.recovery.arrived_bytes, is_shared, timers, now)

    # Making packets

    def next_form(self, has_data: bool) -> Form:
        """A short packet and its answer must each stay within half the range of their fields."""
        recovery, outgoing, plan = self.recovery, self.outgoing, self.adaptation.plan
        if not (plan.formats.short and recovery.latest):  # so that packet 1 can show a restart
            return LONG
        offsets = outgoing.sent + has_data * plan.max_payload + 1 - outgoing.acked
        numbers = len(recovery.flight) + 1
        is_wide = 2 * numbers >> SHORT.number_bits or 2 * offsets >> SHORT.offset_bits
        return LONG if is_wide else SHORT

    def spare_bytes(self, most: int) -> int:
        """Return the room that a packet of up to `most` bytes has beside all that is pending."""
        size = max(self._full_payload, CONTROL_BYTES - DATA_HEADER_BYTES)
        return min(size, most) - self.outgoing.pending_bytes

    def reload_for_probe(self) -> bool:
        """Queue the data in flight again, if a probe should carry it. Return whether it should."""
        stats, recovery = self._stats, self.recovery
        is_little = self.outgoing.pending_bytes <= min(_PROBE_PAYLOAD, self._full_payload)
        is_early = 0 < recovery.data_in_flight <= len(recovery.flight) < QUICK_PROBES + 1
        # On a line that has never lost a frame, a late answer is the likelier cause.
        is_lossy = stats.frames_resent or stats.frames_lost
        is_held = self.uart.applies or self.adaptation.path.drain.holds_data
        # The data itself may be too long for a buffer, and then only a poll can show that.
        is_untried = not self.adaptation.record.long_frames_arrive and any(
            sent.shape.wire_bytes > SMALLEST_BUFFER_BYTES for sent in recovery.flight
        )
        if is_held or is_untried or not (is_little and is_early and is_lossy):
            return False
        for start, stop in recovery.withdraw_data():
            self.outgoing.on_lost(start, stop)
        self._is_probe = self.has_data
        return self._is_probe

    def data_packet(self, ack: Ack | None, form: Form, burst_bytes: int, timers: Timers) -> Packet:
        plan = self.adaptation.plan
        size, most = plan.payload_bytes(form, burst_bytes)
        if timers.half_duplex and size > (turn := max(CONTROL_BYTES, int(self.adaptation.window))):
            size = most = turn  # even one frame must not outlast a turn
        if self.uart.applies:
            header_bytes = form.header_bytes + (len(pack_ack(ack, form)) if ack else 0)
            limit = max(CONTROL_BYTES, plan.max_payload + DATA_HEADER_BYTES)
            size = most = self.uart.payload_bytes(header_bytes, min(size, limit - header_bytes))
        piece = self.outgoing.take(size, most)
        if piece.is_resend:
            self._stats.frames_resent += 1
        else:
            self._stats.bytes_sent += len(piece.data)
        self._is_resend = piece.is_resend
        kind = Kind.END if piece.is_end else Kind.DATA
        return Packet(kind, ack, self.recovery.next_number(), piece.start, piece.data, form=form)

    # Following them

    def on_sent(
        self, packet: Packet, shape: Shape, departure: Departure, timers: Timers, now: float
    ) -> AckDelay:
        """Record a numbered packet. Return how long its acknowledgement may wait."""
        recovery, adaptation, path = self.recovery, self.adaptation, self.adaptation.path
        has_data, is_timing = packet.kind is not Kind.POLL, self.has_drained
        has_backlog = has_data and self.has_data
        delay = self._ack_delay(packet, shape.wire_bytes, has_backlog, timers, now)
        pace = adaptation.rate.pace.bytes_per_second
        rate = min(adaptation.line_rate, pace * (1 - adaptation.rate.untried_share))
        rtt = path.rtt.mean or timers.initial_probe_timeout
        carried_at = self.bottleneck.on_sent(
            shape.wire_bytes, departure.left_at, rate if rate < pace else inf, rtt, timers, now
        )
        stop = packet.offset + len(packet.data) + (packet.kind is Kind.END)
        sent = Sent(
            packet.number,
            packet.offset,
            stop,
            has_data,
            shape,
            now,
            *departure,
            carried_at,
            has_backlog,
            held_seconds(delay, timers.control_rtt),
            recovery.delivered(now),
        )
        recovery.on_sent(sent)
        is_probe, self._is_probe = self._is_probe or not (has_data or is_timing), False
        may_be_queued = now < self.bottleneck.answerable_at and not has_data
        self.probe.on_sent(sent, is_probe, may_be_queued, path.answer_rtt, timers)
        if has_data:
            path.on_data_sent(sent.burst_bytes)
            flight_bytes = recovery.flight_bytes
            self.bottleneck.on_data_sent(sent, flight_bytes, rate, pace == inf, timers)
        elif is_timing:
            path.on_timing_poll_sent(packet.number, now)
        return delay

    def on_ack(
        self, packet: Packet, ack: Ack, frame_seconds: float | None, timers: Timers, now: float
    ) -> float:
        """Take a packet's acknowledgement. Return the seconds to pause, for the sake of a queue."""
        outgoing, recovery, adaptation = self.outgoing, self.recovery, self.adaptation
        latest = unwrap(ack.latest, recovery.latest, packet.form.number_bits)
        offset = unwrap(ack.offset, outgoing.acked, packet.form.offset_bits)
        if latest > recovery.number or not outgoing.acked <= offset <= outgoing.sent:
            return 0.0  # it is out of date, or speaks of what we never sent
        outgoing.on_acked(offset)
        outgoing.on_window(offset + ack.window, self._stuck_seconds(timers), now)
        self.uart.on_window(ack.window)
        if not (settled := recovery.on_ack(latest, offset, ack, packet.form)):
            return 0.0
        had_data = False
        for sent, outcome in settled:
            had_data |= sent.has_data
            if outcome is not Outcome.ARRIVED and sent.has_data:
                self._trace(now, "packet %d was %s", sent.number, outcome.name.lower())
                if not sent.is_withdrawn:
                    outgoing.on_lost(sent.start, sent.stop)

        has_data, plan, cut_at = self.has_data, adaptation.plan, adaptation.rate.cut_at
        feedback = Feedback(settled, ack.noise, packet.report, frame_seconds)
        pause_seconds = adaptation.on_feedback(feedback, recovery, has_data, timers, now)
        if adaptation.plan is not plan:
            self._full_payload = adaptation.plan.payload_bytes(LONG)[0]
        is_stalled = adaptation.record.frames_in_a_row >= _STALL_FRAMES
        self.stalled_since = adaptation.record.losing_since if is_stalled else inf
        self.resend_at = now + _STALL_PAUSE_SECONDS if is_stalled else -inf
        self._restart_probe_timer(not (had_data or has_data) and outgoing.outstanding, timers, now)
        if adaptation.rate.cut_at != cut_at and recovery.data_in_flight:
            self.probe.fire()  # the rest of the flight has probably overflowed
        return pause_seconds

    def _restart_probe_timer(self, is_blocked: bool, timers: Timers, now: float) -> None:
        recovery, asked_at, held = self.recovery, now, 0.0
        flight_seconds = recovery.flight_bytes / self.adaptation.line_rate
        carried_at = self.bottleneck.on_ack(flight_seconds, bool(recovery.data_in_flight), now)
        if recovery.flight:
            last = recovery.flight[-1]
            asked_at = max(now, last.left_at, min(last.carried_at, carried_at))
            held = last.held_seconds
        elif not self.outgoing.outstanding:
            self.probe.stop(now)
            return
        self.probe.on_answered(asked_at, held, is_blocked, self.adaptation.path.answer_rtt, timers)

    def _stuck_seconds(self, timers: Timers) -> float:
        if self._peer_is_device:  # it widens its window in steps, and may be waiting for the rest
            return GRANULARITY_SECONDS
        return max(_LEAST_STUCK_SECONDS, _STUCK_RTTS * timers.control_rtt)

    def _ack_delay(
        self, packet: Packet, wire_bytes: int, has_backlog: bool, timers: Timers, now: float
    ) -> AckDelay:
        outgoing, requests, adaptation = self.outgoing, self._requests, self.adaptation
        delay = AckDelay.NONE
        may_delay = adaptation.plan.formats.short and not timers.half_duplex
        if may_delay and packet.kind is Kind.DATA and not self._is_resend:
            is_bulk, spacing = outgoing.unsent_bytes > 0, adaptation.path.ack_spacing
            # After a message, we look for room for one more like it.
            has_room = (
                has_backlog if is_bulk else outgoing.sent + len(packet.data) <= outgoing.limit
            )
            has_room = has_room and self.has_room_after(wire_bytes)
            if is_bulk:  # a window in each RTT may be far more than the rate that we have measured
                pace = adaptation.rate.pace.bytes_per_second
                rate = min(adaptation.window / timers.control_rtt, pace)
                is_too_soon = requests.on_bulk(wire_bytes, rate * spacing.bulk_seconds)
            else:
                is_too_soon = requests.on_message(wire_bytes, spacing.seconds, now)
            will_be_answered = has_room or requests.last_asking > self.recovery.latest
            if is_too_soon and will_be_answered and requests.unasked_bytes < adaptation.window / 2:
                return AckDelay.NEXT
            if has_room and not is_bulk:
                delay = requests.message_delay(now)
        requests.on_asking(packet.number, now)
        return delay
