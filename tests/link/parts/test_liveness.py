from math import inf

from hamlink.link.reliable.liveness import Liveness

from .values import timers

TIMERS = timers(peer_timeout=30)


def test_timeout_counts_from_the_last_frame_heard():
    liveness = Liveness(0)
    liveness.on_heard(1, 10)
    assert liveness.give_up_at(TIMERS, 0) == 40
    assert liveness.give_up_at(timers(peer_timeout=None), 0) == inf


def test_only_a_flight_longer_than_the_timeout_extends_it():
    assert Liveness(0).give_up_at(TIMERS, 5) == 30
    assert Liveness(0).give_up_at(TIMERS, 100) == 100 + TIMERS.least_timeout


def test_arriving_frame_is_no_silence():
    liveness = Liveness(0)
    liveness.extend_deadline(20, 0, False)
    assert liveness.give_up_at(TIMERS, 0) == 50
    liveness.on_heard(1, 21)
    assert liveness.give_up_at(TIMERS, 0) == 51


def test_endless_bad_frames_extend_the_deadline_by_a_bounded_time():
    def extension(half_duplex):
        liveness = Liveness(0)
        return sum(liveness.extend_deadline(1, frames, half_duplex) for frames in range(1000))

    assert 0 < extension(False) < extension(True) < 100


def test_liveness_check_runs_once_and_ends_when_the_peer_is_heard():
    liveness = Liveness(0)
    assert [liveness.start_check(5), liveness.start_check(6)] == [True, False]
    assert liveness.check_fails_at(TIMERS, 0) == 5 + TIMERS.restart_wait
    liveness.on_heard(1, 6)
    assert liveness.check_fails_at(TIMERS, 0) == inf
