import pytest

from hamlink.link.reliable.channel.damage import survival
from hamlink.link.reliable.channel.losses import Cause, Loss
from hamlink.link.reliable.channel.model import ChannelModel, RecentCauses
from hamlink.link.reliable.recovery import Outcome

from .values import sent

FRAME = sent(size=200)


def learned(cause, run=1):
    """Return the damage after many rounds in which a run is erased and four frames arrive."""
    model, wire_bytes = ChannelModel(None), run * FRAME.shape.wire_bytes
    settled = [(FRAME, Outcome.ERASED)] * run + [(FRAME, Outcome.ARRIVED)] * 4
    for now in range(30):
        model.on_ack(settled, Loss(run, wire_bytes, wire_bytes), cause, 255, 0, now)
    return model.hypotheses[0]


def test_model_starts_from_the_expected_bit_error_rate_or_from_nothing():
    assert ChannelModel(None).hypotheses == ()
    assert ChannelModel(1e-3).hypotheses[0].scatter == pytest.approx(1e-3, rel=0.05)


def test_overflow_teaches_the_model_nothing():
    assert survival(FRAME.shape, learned(Cause.OVERFLOW)) > 0.999


def test_packet_loss_raises_the_erasure_rate_alone():
    damage = learned(Cause.PACKET_LOSS)
    assert survival(FRAME.shape, damage) == pytest.approx(0.8, abs=0.07)
    assert survival(FRAME.shape, damage._replace(erasure_rate=0)) > 0.999


def test_noise_leaves_the_erasure_rate_alone():
    damage = learned(Cause.NOISE)
    assert damage.erasure_rate == 0
    assert survival(FRAME.shape, damage) < 0.9


def test_fade_counts_once_however_many_frames_it_takes():
    assert learned(Cause.FADE, run=20).erasure_rate == learned(Cause.FADE).erasure_rate > 0


def test_commonest_cause_favours_recent_losses_and_expires():
    causes = RecentCauses()
    assert causes.commonest(0) is None
    for cause in Cause.NOISE, Cause.NOISE, Cause.FADE:
        causes.on_loss(cause, 10, 0)
    assert causes.commonest(1) is Cause.NOISE
    causes.on_loss(Cause.OVERFLOW, 10, 20)
    assert causes.commonest(21) is Cause.OVERFLOW
    assert causes.commonest(1000) is None
