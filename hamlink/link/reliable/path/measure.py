"""Turns acknowledgements and the peer's reports into measurements of the path."""

from collections import deque
from math import inf

from ...pacing import Pace
from ...packets import unwrap
from ..acks import AckSpacing
from ..packets import Report, Rhythm
from ..recovery import Sent, Settled
from ..timers import SLOWEST_RATE, Timers
from ..trace import Trace
from .drain import Drain, DrainState
from .estimators import LEAST_SECONDS, DeliveryRate, MinRtt, QueueDelay, SmoothedRtt

_RATE_ROUNDS, _RATE_TURNS = 10, 3  # BBR keeps its best rate for ten rounds; a turn is far longer
_FILLED_SHARE = 0.8  # tuned: a line that delivers this share of the pace is as fast as the pace
_PEER_FRAME_MEMORY = 8  # the peer's longest frame is remembered for this many times its length
_PEER_SENDING_RTTS = 3  # a peer that has sent no data for longer has stopped
_JOIN_AGE = 0.5  # we drain with a peer that polls, if our minimum RTT is this far through its life

# Derived. A rhythm is the line's own only if we kept the line busy.
_BURST_MEMORY = 12  # so many short frames are about what a rhythm looks back on
_QUEUED_PACKETS = 3  # with no queue, a full packet may take twice its own time longer than a poll
_LEAST_QUEUED_PACKETS = 0.75  # a long burst meets at least this, even in the smallest buffer
_LEAST_SAFE_RATES = 2  # an RTT has room for two short frames, and a try has one


class Path:
    """The path's estimators, and the samples that each of them gets."""

    def __init__(self, timers: Timers, trace: Trace) -> None:
        self.rtt = SmoothedRtt()
        """From queueing a packet to its acknowledgement, so with the time in queues."""
        self.answer_rtt = SmoothedRtt()
        """From when it should have crossed the bottleneck, so whatever the flight's size."""
        self.min_rtt = MinRtt(timers.handshake_rtt)
        self.delivery = DeliveryRate(_RATE_TURNS if timers.half_duplex else _RATE_ROUNDS)
        self.queue = QueueDelay()
        self.ack_spacing = AckSpacing(timers.hello_seconds, timers.handshake_rtt)
        self.drain = Drain()
        self.rhythm: Rhythm | None = None
        """The latest that the peer has measured on a busy line."""
        self.inbound_rate = 0.0
        """The rate at which the peer's frames arrive, or 0. Most lines are as fast both ways."""
        self.peer_data_at = -inf
        self._takes_turns, self._port_rate = timers.half_duplex, timers.stated_rate
        self._trace = trace
        self._return_queue = QueueDelay()
        self._peer_frame_seconds, self._peer_frame_until = 0.0, -inf
        self._delay_ms: int | None = None  # one way, of the newest packet with a report
        self._poll_delay = inf  # one way, of the poll that last timed the empty line
        self._last_rhythm: Rhythm | None = None
        self._bursts: deque[int] = deque(maxlen=_BURST_MEMORY)  # at the end of each data frame

    # Estimates

    def line_rate(self, pace: float) -> float:
        """Return the bottleneck's estimated rate in bytes a second, which may be infinite."""
        rate = self.delivery.best
        if not self.delivery.has_seen_backlog:
            rate = max(rate, self.inbound_rate or pace)
        return pace if rate > _FILLED_SHARE * pace else max(rate, min(pace, SLOWEST_RATE))

    @property
    def suggested_rate(self) -> float:
        """The line's rate as far as arrival times show it, even if no frame gets through; or 0."""
        if self.rhythm:
            return self.rhythm.bytes_per_second
        return self.inbound_rate and max(self.inbound_rate, self.delivery.best)

    def peer_frame_seconds(self, now: float) -> float:
        """Return how long an acknowledgement may wait behind one of the peer's frames."""
        return self._peer_frame_seconds if now < self._peer_frame_until else 0.0

    def has_queued(self, rhythm: Rhythm, packets: float = _QUEUED_PACKETS) -> bool:
        """Return whether the newest packet waited behind others, on a line with this rhythm."""
        waited = (self._delay_ms or 0) / 1000 - self._poll_delay
        return waited > packets * rhythm.packet_bytes / rhythm.bytes_per_second

    # What we send

    def on_data_sent(self, burst_bytes: int) -> None:
        self._bursts.append(burst_bytes)

    def on_timing_poll_sent(self, number: int, now: float) -> None:
        peer_is_sending = now - self.peer_data_at < _PEER_SENDING_RTTS * (self.rtt.mean or 0)
        self.drain.on_poll_sent(number, alone=self._takes_turns or peer_is_sending)

    def start_drain(self, reason: str, now: float) -> None:
        self._trace(now, "draining: %s", reason)
        self.drain.start()

    # What the peer sends

    def on_peer_frame(self, inbound_rate: float, ack_seconds: float | None) -> None:
        """`ack_seconds` is how long the frame took to arrive, if it was a lone acknowledgement."""
        self.inbound_rate = inbound_rate
        if ack_seconds is not None:
            self.ack_spacing.on_lone_ack(ack_seconds, self.min_rtt.seconds or inf)

    def on_peer_data(self, frame_seconds: float, now: float) -> None:
        """In full duplex, our acknowledgements wait behind such frames."""
        self.peer_data_at = now
        if self._takes_turns:
            return
        self.drain.on_peer_data()
        if frame_seconds and frame_seconds >= self.peer_frame_seconds(now):
            self._peer_frame_seconds = frame_seconds
            self._peer_frame_until = now + _PEER_FRAME_MEMORY * frame_seconds

    def on_peer_poll(self, has_data: bool, now: float) -> None:
        if has_data and self.drain.state is DrainState.IDLE and self._age(now) > _JOIN_AGE:
            self.start_drain("the peer is timing the line too", now)

    # Acknowledgements

    def on_round_trip(self, settled: Settled, frame_seconds: float | None, now: float) -> None:
        """Take the RTT of the newest packet. Its answer's frame took `frame_seconds` to arrive.

        That is None for a frame that was repaired, and so may have been decoded long after it came.
        """
        last, min_rtt = settled[-1][0], self.min_rtt.seconds
        if frame_seconds is None and min_rtt is not None:
            return
        # A half-duplex peer with a long turnaround may be answering the first of several polls.
        asked = settled[0][0] if self._takes_turns and min_rtt is None else last
        since_left = now - asked.left_at
        # What lies beyond the minimum may have been spent in the delay that we allowed.
        held = last.held_seconds and min(last.held_seconds, max(0.0, since_left - (min_rtt or 0)))
        self.rtt.on_sample(max(now - last.sent_at - held, LEAST_SECONDS))
        sample = max(since_left - held, LEAST_SECONDS)
        self.min_rtt.on_sample(sample, self.peer_frame_seconds(now), now)
        # On a half-duplex line it is enough for an answer to begin.
        answered_at = now - (frame_seconds or 0) * self._takes_turns - held
        self.answer_rtt.on_sample(max(answered_at - last.carried_at, self.min_rtt.seconds or 0.0))

    def renew_min_rtt(self, latest: int, may_queue: bool, now: float) -> bool:
        """Renew the minimum RTT when it is due. Return whether the empty line was just timed.

        If we `may_queue`, samples do not show the minimum, and the line must be drained for it.
        """
        drain, min_rtt = self.drain, self.min_rtt
        if drain.state is not DrainState.IDLE:
            if is_timed := drain.on_ack(latest, min_rtt.confirmed_at >= now):
                min_rtt.renew(now, behind_peer=drain.met_peer_data)
            return is_timed
        if min_rtt.confirmed_at < now and self._age(now) >= 1:
            if may_queue:
                self.start_drain("the minimum RTT has expired", now)
            else:
                min_rtt.renew(now)
        return False

    def on_report(
        self, report: Report, last: Sent, is_timing: bool, safe_rate: float, now: float
    ) -> None:
        """Take the peer's report on `last`, which `is_timing` the empty line or else is not."""
        if report.milliseconds:
            self._on_delay(report.milliseconds, last, is_timing, now)
        if report.rhythm and report.rhythm != self._last_rhythm:  # several reports repeat it
            self._last_rhythm = report.rhythm
            is_credible = self._is_lines_own(report.rhythm, last, safe_rate)
            self.rhythm = report.rhythm if is_credible else None

    def rebase_queue(self, pace: Pace) -> float:
        """Count the queue from the last timing of the empty line. Return how far its base rose.

        A full packet takes longer than that poll did, to cross and to leave the far port. While
        the port is the limit that time is unknown, and the first full frame sets the base.
        """
        before, rate, port_rate = self.queue.base, pace.bytes_per_second, self._port_rate
        packet_seconds = pace.write_bytes * (1 / rate + 1 / port_rate) if rate < port_rate else inf
        self.queue.rebase(self._poll_delay + packet_seconds)
        return self._poll_delay - before

    def on_pause(self) -> None:
        """The sender is letting the queue drain."""
        self.queue.on_pause()

    def _age(self, now: float) -> float:
        return self.min_rtt.age(self.peer_frame_seconds(now), now)

    def _on_delay(self, arrived_ms: int, last: Sent, is_timing: bool, now: float) -> None:
        delay_ms = arrived_ms - round(1000 * last.body_left_at)
        if self._delay_ms is not None:
            delay_ms = unwrap(delay_ms, self._delay_ms, 16)
        self._delay_ms, delay = delay_ms, delay_ms / 1000
        if is_timing:
            self._poll_delay = delay
            self._return_queue.rebase(inf)
        elif last.has_backlog:  # so its last packet was a full one, like those of the base
            self.queue.on_sample(delay)
        if not last.held_seconds:
            self._return_queue.on_sample(now - last.body_left_at - delay)
            self.ack_spacing.on_return_queue(self._return_queue.seconds, self.min_rtt.seconds or 0)

    def _is_lines_own(self, rhythm: Rhythm, last: Sent, safe_rate: float) -> bool:
        """The pauses that the peer saw may instead be ours, or those of lost packets."""
        if rhythm.bytes_per_second <= _LEAST_SAFE_RATES * safe_rate:
            return False  # lumps that are a round trip apart are our own tries
        is_late_in_burst = last.has_data and last.burst_bytes > 4 * rhythm.packet_bytes > 0
        if is_late_in_burst and not self.has_queued(rhythm, _LEAST_QUEUED_PACKETS):
            return False
        late = sum(size > 2 * rhythm.packet_bytes for size in self._bursts)
        return 2 * late > len(self._bursts) or self.has_queued(rhythm)
