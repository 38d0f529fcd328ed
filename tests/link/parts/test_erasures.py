import pytest

from hamlink.link.reliable.channel.erasures import ErasureRate


def feed(estimator, rounds, erasures, start=0):
    """Each round is a second, with ten frames of 100 bytes."""
    for now in range(start, start + rounds):
        estimator.on_frames(10, 1000, erasures, now)
    return estimator.rate


def test_clean_line_has_no_erasures():
    assert feed(ErasureRate(), 50, 0) == 0


@pytest.mark.parametrize("erasures", [0.2, 1, 3])
def test_rate_is_erasures_for_each_wire_byte(erasures):
    assert feed(ErasureRate(), 200, erasures) == pytest.approx(erasures / 1000, rel=0.2)


def test_rate_follows_a_change_either_way():
    estimator = ErasureRate()
    feed(estimator, 1000, 0)
    assert feed(estimator, 100, 2, start=1000) == pytest.approx(2e-3, rel=0.2)
    assert feed(estimator, 300, 0, start=1100) < 2e-5


def test_one_early_loss_is_tempered_by_a_prior():
    estimator = ErasureRate()
    estimator.on_frames(1, 50, 1, 0)
    assert 0 < estimator.rate < 1 / 50 / 4


def test_expected_erasures_fade_as_frames_arrive():
    estimator = ErasureRate()
    estimator.expect_some()
    assert estimator.rate > 10 * feed(estimator, 100, 0) >= 0
