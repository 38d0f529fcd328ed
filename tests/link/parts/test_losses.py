import pytest

from hamlink.link.reliable.channel.losses import Cause, Load, Loss, explain

CABLE = Load(pace=1000, line_rate=1000, rate_is_reported=True)
OVERRUN = CABLE._replace(line_rate=200)
STEERED = CABLE._replace(is_steered=True, packet_bytes=64)
ONE = Loss(frames=1, wire_bytes=300, missing_bytes=64, last_sent_at=10)
RUN = Loss(8, 2400, 1200, last_sent_at=10, longest_run=8, is_surprising=True)
SILENCE = RUN._replace(missing_bytes=2400)

EVIDENCE = {
    "markers hit": (ONE._replace(missing_bytes=0), CABLE, Cause.NOISE),
    "a few bytes slipped": (ONE._replace(missing_bytes=3), CABLE, Cause.NOISE),
    "slips on a slow line": (RUN._replace(missing_bytes=10), OVERRUN, Cause.NOISE),
    "one loss and no report": (ONE._replace(missing_bytes=None), CABLE, Cause.NOISE),
    "a packet missing": (ONE, STEERED, Cause.PACKET_LOSS),
    "one loss behind a queue": (ONE, STEERED._replace(has_queue=True), Cause.PACKET_LOSS),
    "a run at a safe pace": (RUN, STEERED, Cause.PACKET_LOSS),
    "every byte of a run": (SILENCE, STEERED, Cause.FADE),
    "polls too": (ONE._replace(polls=5), CABLE, Cause.FADE),
    "silence at an untried pace": (SILENCE, STEERED._replace(untried_share=0.1), Cause.FADE),
    "a run far above the line's rate": (RUN, OVERRUN, Cause.OVERFLOW),
    "a run after the line has slowed": (RUN, STEERED._replace(line_rate=500), Cause.OVERFLOW),
    "a run behind a queue": (RUN, STEERED._replace(has_queue=True), Cause.OVERFLOW),
    "just the untried excess": (RUN, STEERED._replace(untried_share=0.5), Cause.OVERFLOW),
    "sent before the last cut": (ONE, STEERED._replace(cut_at=11), Cause.OVERFLOW),
    "no long frame ever arrived": (ONE._replace(long_frames_arrive=False), OVERRUN, Cause.OVERFLOW),
}


@pytest.mark.parametrize(("loss", "load", "cause"), EVIDENCE.values(), ids=EVIDENCE)
def test_evidence_gives_the_cause(loss, load, cause):
    assert explain(loss, load) is cause


@pytest.mark.parametrize(("line_rate", "tries_slower"), [(0, True), (900, True), (1000, False)])
def test_starvation_tries_a_lower_pace_unless_the_line_keeps_up(line_rate, tries_slower):
    load = CABLE._replace(line_rate=line_rate, rate_is_reported=False)
    causes = [explain(ONE._replace(starved_rounds=rounds), load) for rounds in range(10)]
    assert (Cause.OVERFLOW in causes) is tries_slower
