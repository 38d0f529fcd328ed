"""The receiving half of a session: it takes numbered packets, and says what has arrived."""

from ...framing.tally import Tally
from .acks import AckTimer
from .channel.noise import NoiseMeter
from .incoming import Incoming
from .packets import (
    LONG,
    SHORT,
    WITH_DATA,
    Ack,
    AckDelay,
    Kind,
    Packet,
    Report,
    Rhythm,
    short_window,
)
from .path.arrivals import Arrival
from .path.rhythm import RECENT_BYTES, RhythmMeter
from .timers import Timers

_FIRST_RHYTHM_BYTES = 768  # derived: three of a radio's longest packets
_RHYTHM_COPIES = 4


class Receiver:
    def __init__(self, timers: Timers, tally: Tally, reports: bool, now: float) -> None:
        """`reports` says that the peer takes reports."""
        self.incoming = Incoming(timers.half_duplex)
        self.ack_timer = AckTimer()
        self._window_bytes = timers.config.window_bytes
        self._offered = self._window_bytes  # the peer may send the bytes before this one
        self._tally = tally
        self.noise = NoiseMeter(tally)
        self.noise.level(now)  # of the hellos so far
        self.rhythm = RhythmMeter(timers.stated_rate) if reports else None
        self._echoed_bytes = 0
        self._polls = 0  # received since the last data
        self._report: Report | None = None
        self._latest_rhythm: Rhythm | None = None
        self._rhythm_copies = 0  # so many more reports will have it, in case some are lost
        self._backlog_from = 0  # the count of wire bytes at which the peer's backlog began
        self._measured_bytes, self._rhythm_due_bytes = 0, _FIRST_RHYTHM_BYTES  # from there

    def shows_restart(self, packet: Packet) -> bool:
        """A session's first packet after later ones: a reboot whose hello we did not hear."""
        is_first = packet.number == 1 and packet.form is LONG
        return is_first and 1 < self.incoming.latest <= 1 << LONG.number_bits - 1

    def on_packet(
        self, packet: Packet, frame: Arrival, room: int, timers: Timers, now: float
    ) -> bytes:
        """Take a numbered packet, and return the stream's bytes that are now in order."""
        incoming, has_data = self.incoming, packet.kind in WITH_DATA
        self._polls = 0 if has_data else self._polls + 1
        # To note the number would tell the peer that bytes which we drop have arrived.
        refused = has_data and not incoming.has_room(packet, room)
        missing = None if refused else incoming.on_number(packet.number, packet.form)
        delay = packet.ack_delay if missing == 0 and not timers.half_duplex else AckDelay.NONE
        self.ack_timer.on_packet(delay, incoming.has_hole, timers.control_rtt, now)
        if missing is None:
            return b""
        self._tally.stats.frames_lost += missing
        if missing:  # a loss may be an overflow, and then the sender needs a recent rhythm
            self._rhythm_due_bytes = min(
                self._rhythm_due_bytes, self._measured_bytes + RECENT_BYTES
            )
        if self.rhythm:
            self._prepare_report(self.rhythm, packet, delay, frame, timers, now)
        return incoming.on_data(packet) if has_data else b""

    def on_echo(self, wire_bytes: int) -> None:
        """We have heard one of our own frames, which says nothing about the peer's."""
        self._echoed_bytes += wire_bytes
        if self.rhythm:
            self.rhythm.skip()

    def on_read(self) -> None:
        """The reader has taken everything. Tell the peer if it may be waiting for that."""
        incoming = self.incoming
        if 2 * (self._offered - incoming.offset) <= self._window_bytes and not incoming.ended:
            self.ack_timer.hurry()

    def ack_packet(self, kind: Kind, room: int, now: float) -> Packet:
        """Return a packet of this kind with an acknowledgement, which then counts as sent."""
        incoming = self.incoming
        bitmap = incoming.bitmap(self._polls)
        form = LONG if bitmap >> SHORT.bitmap_bits else incoming.form
        window = short_window(room) if form is SHORT else room
        has_report = self.ack_timer.owed and (kind is Kind.ACK or kind is Kind.POLL)
        self.ack_timer.on_sent()
        self._rhythm_copies -= 1
        self._offered = max(self._offered, incoming.offset + window)
        noise, corrupted = self.noise.level(now), self._tally.frames_corrupted
        ack = Ack(incoming.latest, incoming.offset, window, noise, corrupted, bitmap)
        return Packet(kind, ack, form=form, report=self._report if has_report else None)

    def _prepare_report(
        self,
        meter: RhythmMeter,
        packet: Packet,
        delay: AckDelay,
        frame: Arrival,
        timers: Timers,
        now: float,
    ) -> None:
        """Lone messages get no report, and so pay nothing for it."""
        if timers.half_duplex:
            is_message = packet.turn and not packet.more
        else:
            is_message = delay is AckDelay.REPLY or delay is AckDelay.STREAM
        if packet.kind is Kind.POLL:
            self._latest_rhythm, self._rhythm_copies = meter.measure(frame.start), _RHYTHM_COPIES
            meter.skip()
        elif is_message:
            meter.forget()
            self._backlog_from, self._rhythm_due_bytes = frame.stop, _FIRST_RHYTHM_BYTES
            if not self.incoming.has_hole:
                self._report = None
                return
        elif frame.stop - self._backlog_from >= self._rhythm_due_bytes:
            # The rhythm matters most at the start, so it is measured less and less often.
            self._measured_bytes = frame.stop - self._backlog_from
            self._rhythm_due_bytes = 2 * self._measured_bytes
            self._latest_rhythm, self._rhythm_copies = meter.measure(frame.stop), _RHYTHM_COPIES
        rhythm = self._latest_rhythm if self._rhythm_copies > 0 else None
        milliseconds = round(1000 * now) % (1 << 16) or 1 if frame.is_prompt else 0
        self._report = Report(milliseconds, frame.stop - self._echoed_bytes, rhythm)
