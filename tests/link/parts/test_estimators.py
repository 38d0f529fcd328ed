from math import inf

import pytest

from hamlink.link.reliable.path.estimators import DeliveryRate, MinRtt, QueueDelay

from .values import smoothed


def test_smoothed_rtt_starts_at_the_first_sample():
    assert smoothed().mean is None
    assert smoothed(0.3).mean == 0.3


def test_smoothed_rtt_moves_part_way_and_then_converges():
    assert 1 < smoothed(1, 2).mean < 1.5
    rtt = smoothed(1, *[2] * 100)
    assert (rtt.mean, rtt.variation) == pytest.approx((2, 0), abs=0.01)


def test_rtt_variation_is_the_mean_deviation():
    assert smoothed(*[0.9, 1.1] * 50).variation == pytest.approx(0.1, rel=0.25)


def min_rtt(*samples, bound=inf):
    rtt = MinRtt(bound)
    for now, sample in enumerate(samples):
        rtt.on_sample(sample, 0, now)
    return rtt


def test_min_rtt_is_the_least_sample():
    assert min_rtt(0.5, 0.3, 0.31, 2).seconds == 0.3


def test_min_rtt_is_bounded_by_the_handshake():
    assert min_rtt(3, bound=0.4).seconds == 0.4


def test_min_rtt_expires_unless_a_sample_confirms_it():
    rtt = min_rtt(0.1)
    rtt.on_sample(1, 0, 1000)
    assert rtt.age(0, 1000) > 1
    rtt.on_sample(0.101, 0, 1000)
    assert rtt.age(0, 1000) == 0


@pytest.mark.parametrize(("behind_peer", "expected"), [(False, 2), (True, 1)])
def test_renewed_min_rtt_is_the_least_recent_sample_less_the_peers_queue(behind_peer, expected):
    rtt = min_rtt(0.1, 3, 2, 4)
    rtt.renew(100, behind_peer)
    assert rtt.seconds == expected


def test_delivery_rate_is_the_maximum_over_a_window_of_rounds():
    rate, seen = DeliveryRate(rounds=3), []
    for now, sample in enumerate([1000, 500, 400, 300, 300]):
        rate.on_sample(sample, True, now, now + 1)
        seen.append(rate.best)
    assert seen == [1000, 1000, 1000, 500, 400]


def test_samples_within_one_round_do_not_age_the_delivery_rate():
    rate = DeliveryRate(rounds=3)
    for now, sample in enumerate([1000] + [100] * 20):
        rate.on_sample(sample, True, 0, now + 1)
    assert rate.best == 1000


def test_application_limited_samples_only_raise_the_delivery_rate():
    rate = DeliveryRate(rounds=3)
    for now, sample in enumerate([1000] + [10] * 20):
        rate.on_sample(sample, False, now, now + 1)
    assert (rate.best, rate.has_seen_backlog) == (1000, False)


def queue_after(*delays):
    queue = QueueDelay()
    for delay in delays:
        queue.on_sample(delay)
    return queue


@pytest.mark.parametrize("clock_offset", [0, -30, 1000])
def test_queue_delay_is_the_excess_over_the_base_delay(clock_offset):
    queue = queue_after(*(clock_offset + delay for delay in (0.1, 0.1, 0.3, 0.4)))
    assert (queue.seconds, queue.lasting_seconds) == pytest.approx((0.3, 0.2))


def test_one_spike_is_no_lasting_queue():
    assert queue_after(0.1, 0.1, 0.9).lasting_seconds == 0


def test_it_takes_two_samples_to_lower_the_base_delay():
    assert queue_after(0.2, 0.1, 0.2).base == 0.2
    assert queue_after(0.2, 0.1, 0.1).base == 0.1


def test_jitter_is_told_from_a_growing_queue():
    assert queue_after(*[0.1, 0.12] * 50).jitter_seconds == pytest.approx(0.02, rel=0.25)
    assert queue_after(*(0.02 * n for n in range(100))).jitter_seconds < 0.001


def test_pause_clears_the_queue_and_keeps_the_base():
    queue = queue_after(0.1, 0.5, 0.5)
    queue.on_pause()
    assert (queue.seconds, queue.lasting_seconds, queue.base) == (0, 0, 0.1)
