import pytest

from hamlink.link.pacing import Pace
from hamlink.link.reliable.packets import Report, Rhythm
from hamlink.link.reliable.path.drain import DrainState
from hamlink.link.reliable.path.measure import Path
from hamlink.link.reliable.recovery import Outcome

from .values import TRACE, poll, sent, timers


def answer(path, packet, now, frame_seconds=0.0):
    path.on_round_trip([(packet, Outcome.ARRIVED)], frame_seconds, now)


def timed_path():
    """Its first poll took 0.1 s each way."""
    path = Path(timers(), TRACE)
    path.on_timing_poll_sent(1, 0)
    answer(path, poll(), 0.2)
    assert path.renew_min_rtt(1, False, 0.2)
    path.on_report(Report(100, 0), poll(), True, 30, 0.2)
    path.rebase_queue(Pace(960))
    return path


def test_min_rtt_leaves_out_the_time_in_our_own_port():
    path = Path(timers(), TRACE)
    answer(path, sent(left_at=1.0), 1.2)
    assert (path.rtt.mean, path.min_rtt.seconds) == pytest.approx((1.2, 0.2))


def test_rtt_leaves_out_the_ack_delay():
    path = timed_path()
    answer(path, sent(2, at=1, held_seconds=0.05), 1.25)
    assert path.rtt.mean == pytest.approx(0.2)


def test_repaired_acknowledgement_gives_no_rtt_sample():
    path = timed_path()
    answer(path, sent(2, at=1), 9, frame_seconds=None)
    assert path.rtt.mean == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("may_queue", "state", "seconds"),
    [(True, DrainState.DRAINING, 0.2), (False, DrainState.IDLE, 1)],
)
def test_expired_min_rtt_needs_a_drain_only_behind_our_own_queue(may_queue, state, seconds):
    path = timed_path()
    answer(path, sent(2, at=1000), 1001)
    path.renew_min_rtt(2, may_queue, 1001)
    assert (path.drain.state, path.min_rtt.seconds) == (state, pytest.approx(seconds))


def test_one_way_delay_survives_the_wrap_of_the_peers_clock():
    path = timed_path()
    for at, delay in (65, 0.1), (65.2, 0.1), (65.4, 0.4):
        report = Report(round(1000 * (at + delay)) % 65536, 0)
        path.on_report(report, sent(at=at), False, 30, at + delay + 0.1)
    assert path.queue.seconds == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("milliseconds", "safe_rate", "is_believed"),
    [(2100, 30, True), (1100, 30, False), (2100, 500, False)],
    ids=["behind a queue", "our own pauses", "our own tries"],
)
def test_rhythm_is_believed_only_from_a_busy_line(milliseconds, safe_rate, is_believed):
    path, rhythm = timed_path(), Rhythm(500, 50)
    path.on_report(Report(milliseconds, 0, rhythm), sent(10, at=1), False, safe_rate, 3)
    assert path.rhythm == (rhythm if is_believed else None)


def test_line_rate_is_the_pace_until_a_backlog_shows_less():
    path = timed_path()
    path.delivery.on_sample(100, False, 0, 1)
    assert path.line_rate(960) == 960
    path.delivery.on_sample(200, True, 1, 2)
    assert path.line_rate(960) == 200


def test_peers_frame_delays_acknowledgements_only_while_it_is_sending():
    path = timed_path()
    path.on_peer_data(2, 10)
    assert (path.peer_frame_seconds(11), path.peer_frame_seconds(1000)) == (2, 0)
