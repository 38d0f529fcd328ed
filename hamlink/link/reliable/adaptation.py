"""How the sender follows the line. Each acknowledgement goes through three steps, in order:

1. Measure: the path takes its samples, and the loss record its evidence.
2. Explain: any loss gets one cause.
3. Decide: rate control sets the pace, the channel model learns, and the planner cuts the frames.

Those parts do not know each other. This class passes values between them.
"""

from math import inf
from typing import NamedTuple

from .channel.losses import Cause, Load, Loss, explain
from .channel.model import ChannelModel, RecentCauses
from .channel.record import LossRecord, PacketSize
from .packets import Report
from .path.drain import DrainState
from .path.measure import Path
from .planner import Formats, Plan, best_plan, first_payload, make_plan
from .rate import Change, RateControl, Reaction
from .recovery import Outcome, Recovery, Settled
from .timers import GRANULARITY_SECONDS, Timers
from .trace import Trace
from .window import Flow, congestion_window, turn_window

# The initial window has room for so many frames of this size. It is also the burst that shows a
# radio's rhythm.
_INITIAL_FRAMES, _INITIAL_PAYLOAD = 2, 1024
_CAUSE_MEMORY_SECONDS, _CAUSE_MEMORY_WINDOWS = 10.0, 2


class Feedback(NamedTuple):
    """What one acknowledgement has told us."""

    settled: Settled
    noise: int
    report: Report | None
    frame_seconds: float | None
    """How long its own frame took to arrive; None if that frame had to be repaired."""


class Adaptation:
    def __init__(
        self,
        formats: Formats,
        max_payload: int,
        heard_ber: float,
        timers: Timers,
        trace: Trace,
        now: float,
    ) -> None:
        """`heard_ber` is the bit error rate that the handshake has shown the other way, or 0."""
        config = formats.config
        expected_ber = config.expected_ber
        if expected_ber is None and config.adaptive:
            expected_ber = heard_ber or None
        self.path = Path(timers, trace)
        self.record = LossRecord()
        self.causes = RecentCauses()
        self.rate = RateControl(timers.stated_rate)
        self.line_rate = timers.stated_rate
        """The bottleneck's estimated rate in bytes a second, which may be infinite."""
        self.window = 0.0
        """The congestion window in wire bytes. On a half-duplex line, that is one turn."""
        self._channel = ChannelModel(expected_ber)
        self._packet_size = PacketSize()
        self._formats, self._max_payload, self._trace = formats, max_payload, trace
        self.followed_at = -inf
        """When the estimates last changed."""
        self._pause_seconds = 0.0
        initial_plan = make_plan(formats, min(max_payload, _INITIAL_PAYLOAD), None)
        self._initial_bytes = _INITIAL_FRAMES * initial_plan.full_shape.wire_bytes
        self._planned_for: object = None
        self._frame_bytes = 0
        self.plan: Plan
        self._replan(0, now)

    def on_feedback(
        self, feedback: Feedback, recovery: Recovery, has_data: bool, timers: Timers, now: float
    ) -> float:
        """Take an acknowledgement that settled something. Return the seconds to pause."""
        settled, self._pause_seconds = feedback.settled, 0.0
        if self._is_routine(feedback, now):
            self.path.on_round_trip(settled, feedback.frame_seconds, now)
            return 0.0
        self.followed_at = now
        loss = self.record.on_ack(settled, feedback.report, now)
        self._measure(feedback, loss, recovery, has_data, timers, now)
        self.rate.on_settled(settled)
        cause = self._explain(loss, now) if loss else None
        if loss or self.path.rhythm or self.rate.is_paced or self.record.gap_bytes:
            self._control_rate(settled, loss, cause, timers, now)
        self.line_rate = self.path.line_rate(self.rate.pace.bytes_per_second)
        self._note_causes(settled, cause, now)
        if self._formats.config.adaptive:
            self._channel.on_ack(settled, loss, cause, feedback.noise, len(recovery.flight), now)
            self._replan(recovery.arrived_bytes, now)
        return 0.0 if timers.half_duplex else self._pause_seconds  # a turn ends with no queue

    def update_window(
        self, arrived_bytes: int, is_shared: bool, timers: Timers, now: float
    ) -> None:
        """`is_shared` says that urgent bytes may come, for whose sake the queue is kept short."""
        path, is_paced, pace = self.path, self.rate.is_paced, self.rate.pace.bytes_per_second
        self.line_rate = path.line_rate(pace)
        rate = pace if is_paced else path.delivery.best
        initial_bytes = 0 if is_paced and not timers.half_duplex else self._initial_bytes
        flow = Flow(rate, timers.control_rtt, self._frame_bytes, arrived_bytes, initial_bytes)
        if timers.half_duplex:
            # A long turn needs a known rate, or else we could not tell when it ends.
            is_known = is_paced or (pace < inf and path.delivery.has_seen_backlog)
            alone_seconds = now - path.peer_data_at if is_known and not is_shared else 0.0
            self.window = turn_window(flow, self.line_rate, alone_seconds)
        else:
            self.window = congestion_window(
                flow,
                path.ack_spacing.bulk_seconds,
                path.peer_frame_seconds(now),
                self.rate.has_no_queue(path.queue),
                has_spare=not (is_shared and self.line_rate < pace),
            )

    def _is_routine(self, feedback: Feedback, now: float) -> bool:
        """A fast, clean line may answer thousands of messages a second, and a sample will do."""
        if feedback.report or now >= self.followed_at + GRANULARITY_SECONDS:
            return False
        (sent, outcome), *others = feedback.settled
        if now >= sent.sent_at + GRANULARITY_SECONDS:  # a slow line has no samples to spare
            return False
        is_message = sent.has_data and not (sent.has_backlog or others)
        is_quiet = self.path.drain.state is DrainState.IDLE and not self.causes.commonest(now)
        return is_message and outcome is Outcome.ARRIVED and is_quiet

    def _measure(
        self,
        feedback: Feedback,
        loss: Loss | None,
        recovery: Recovery,
        has_data: bool,
        timers: Timers,
        now: float,
    ) -> None:
        path, settled, last = self.path, feedback.settled, feedback.settled[-1][0]
        path.on_round_trip(settled, feedback.frame_seconds, now)

        carried = sum([sent.shape.wire_bytes for sent, _ in settled])
        if loss:
            carried -= loss.wire_bytes if loss.missing_bytes is None else loss.missing_bytes
        idle_seconds = (path.min_rtt.seconds or 0) * timers.half_duplex
        sample = recovery.on_delivered(carried, last, idle_seconds, timers.control_bytes, now)
        path.delivery.on_sample(sample, last.has_backlog, last.sent_at, now)

        may_queue = has_data and not self.rate.has_no_queue(path.queue)
        is_timed = path.renew_min_rtt(last.number, may_queue, now)
        if feedback.report:
            path.on_report(feedback.report, last, is_timed, timers.safe_rate, now)
        if is_timed:
            base_rise = path.rebase_queue(self.rate.pace)
            self._apply(self.rate.on_timed(base_rise, path.queue, now), now)

    def _explain(self, loss: Loss, now: float) -> Cause:
        cause = explain(loss, load := self._load)
        self._trace(now, "%s explains %s under %s", cause, loss, load)
        return cause

    @property
    def _load(self) -> Load:
        path = self.path
        load = self.rate.load(path.suggested_rate, path.rhythm is not None, path.queue)
        return load._replace(packet_bytes=load.packet_bytes or self._packet_size.typical_gap)

    def _control_rate(
        self, settled: Settled, loss: Loss | None, cause: Cause | None, timers: Timers, now: float
    ) -> None:
        path, rate, rhythm = self.path, self.rate, self.path.rhythm
        if rhythm and rhythm.packet_bytes:
            has_queued = path.has_queued(rhythm)
            is_limit = has_queued or cause is Cause.OVERFLOW
            if is_limit and (change := rate.on_radio(rhythm, has_queued, now)):
                self._channel.expect_lost_packets()
                self._apply(change, now)
        if loss and cause is Cause.OVERFLOW:
            if loss.last_sent_at > rate.cut_at:
                rounds = loss.starved_rounds
                self._apply(rate.on_overflow(self._load, rounds, timers.safe_rate, now), now)
        elif gap_bytes := self.record.gap_bytes:
            size = self._packet_size.on_gap(gap_bytes, rate.pace.packet_bytes)
            self._apply(rate.on_packet_size(size), now)
        if path.drain.state is DrainState.IDLE:
            self._apply(rate.steer(path.queue, settled[-1][0], timers.safe_rate, now), now)

    def _apply(self, change: Change | None, now: float) -> None:
        if not change:
            return
        self._trace(now, "pace %.0f B/s, packets of %d: %s", *self.rate.pace[:2], change.reason)
        self._pause_seconds += change.pause_seconds
        if change.reaction is not Reaction.NONE:
            self.path.on_pause()
        if change.reaction is Reaction.DRAIN:
            self.path.start_drain(change.reason, now)

    def _note_causes(self, settled: Settled, cause: Cause | None, now: float) -> None:
        for sent, outcome in settled:
            if outcome is not Outcome.ARRIVED and sent.has_data:
                seconds = _CAUSE_MEMORY_WINDOWS * self.window / self.line_rate
                own_cause = cause if cause and outcome is Outcome.ERASED else Cause.NOISE
                self.causes.on_loss(own_cause, max(_CAUSE_MEMORY_SECONDS, seconds), now)

    def _replan(self, arrived_bytes: int, now: float) -> None:
        config, payload = self._formats.config, self._max_payload
        if config.adaptive:
            payload = first_payload(payload, config.burst_bits, arrived_bytes, self.line_rate)
        inputs = payload, self._channel.hypotheses, self.rate.pace.packet_bytes
        if inputs != self._planned_for:
            self._planned_for, self.plan = inputs, best_plan(self._formats, *inputs)
            if (shape := self.plan.full_shape).wire_bytes != self._frame_bytes:
                self._frame_bytes, message = shape.wire_bytes, "frames of %d bytes, code %s: %s"
                self._trace(now, message, shape.wire_bytes, shape.code_name, self.plan.damage)
