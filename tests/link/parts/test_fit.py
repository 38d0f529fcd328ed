from random import Random

import pytest

from hamlink.link.reliable.channel.damage import QUIET, Damage, survival
from hamlink.link.reliable.channel.fit import NoiseFit
from hamlink.link.reliable.channel.noise import to_level
from hamlink.link.reliable.recovery import Outcome

from .values import sent

FRAME = sent(size=200)
CLEAN = [Outcome.ARRIVED] * 8


def feed(fit, outcomes, ber=QUIET, seconds=range(20)):
    for now in seconds:
        fit.on_report(to_level(ber), [(FRAME, it) for it in outcomes], 0, now)
    return fit.hypotheses[0]


def test_reported_bit_error_rate_stands_while_it_explains_the_outcomes():
    assert feed(NoiseFit(0), CLEAN, 1e-4) == Damage(pytest.approx(1e-4, rel=0.05))


def test_one_loss_does_not_change_the_model():
    fit = NoiseFit(0)
    before = feed(fit, CLEAN)
    assert feed(fit, [Outcome.CORRUPTED, *CLEAN], seconds=[20]) == before


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_model_predicts_losses_that_the_report_does_not_explain(share):
    fit, rng = NoiseFit(0), Random(0)
    for now in range(30):
        outcomes = [Outcome.CORRUPTED if rng.random() < share else CLEAN[0] for _ in range(8)]
        damage = feed(fit, outcomes, seconds=[now])
    assert 1 - survival(FRAME.shape, damage) == pytest.approx(share, abs=0.15)


@pytest.mark.parametrize(("outcome", "slips"), [(Outcome.ERASED, True), (Outcome.CORRUPTED, False)])
def test_frames_that_change_length_show_slips(outcome, slips):
    assert feed(NoiseFit(0), [outcome, Outcome.ARRIVED] * 3).slips is slips


def test_bursts_are_forgotten_when_they_stop():
    fit = NoiseFit(0)
    assert survival(FRAME.shape, feed(fit, [Outcome.CORRUPTED, Outcome.ARRIVED] * 3)) < 0.7
    assert survival(FRAME.shape, feed(fit, CLEAN, seconds=range(20, 300, 5))) > 0.99
