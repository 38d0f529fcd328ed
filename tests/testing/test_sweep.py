import math

import pytest

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Bursts, Channel
from hamlink.testing.sweep import measure_frame_loss, predict_frame_loss


@pytest.mark.parametrize(
    ("noise", "data_bits", "max_payload"),
    [
        (BitFlips(1e-3), 64, 1024),
        (BitFlips(3e-3), 26, 256),
        (BitFlips(1e-2), 11, 50),
        (BitFlips(2e-2), 4, 8),
        (Bursts(200, 1000), 64, 256),
    ],
    ids=str,
)
def test_frame_loss_agrees_with_the_formula(noise, data_bits, max_payload):
    config, frames = LinkConfig(data_bits=data_bits, max_payload=max_payload, repair=False), 4000
    predicted = predict_frame_loss(noise, config)
    measured = measure_frame_loss(Channel(noise), config, frames)
    assert 0.1 < predicted < 0.6
    assert abs(measured - predicted) < 3 * math.sqrt(predicted * (1 - predicted) / frames)
