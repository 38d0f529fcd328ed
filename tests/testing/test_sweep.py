import math

import pytest

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Bursts, Channel, UartNoise
from hamlink.testing.rivals import crc_and_resend
from hamlink.testing.sweep import measure_frame_loss, predict_frame_loss, sweep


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
@pytest.mark.slow
def test_frame_loss_agrees_with_the_formula(noise, data_bits, max_payload):
    config, frames = LinkConfig(data_bits=data_bits, max_payload=max_payload, repair=False), 4000
    predicted = predict_frame_loss(noise, config)
    measured = measure_frame_loss(Channel(noise), config, frames)
    assert 0.1 < predicted < 0.6
    assert abs(measured - predicted) < 3 * math.sqrt(predicted * (1 - predicted) / frames)


@pytest.mark.parametrize("rate", [1e-4, 1e-3, 1e-2])
def test_a_crc_under_uart_noise_agrees_with_its_formula(rate):
    noise, config, frames = UartNoise(rate), LinkConfig(max_payload=16), 20_000  # or more
    _, _, measured, predicted = crc_and_resend(noise, Channel(noise), config, 16 * frames)
    assert abs(measured - predicted) < 3 * math.sqrt(predicted * (1 - predicted) / frames)


def test_uart_noise_has_only_the_figures_that_are_known():
    fixed = LinkConfig(data_bits=26, max_payload=256)
    points = list(sweep([UartNoise(1e-3), BitFlips(1e-3)], [fixed], LinkConfig(), 5000, 0))
    code, adaptive, crc = uart = [point for point in points if point.uart_noise_rate == 1e-3]
    assert (adaptive.scheme, crc.scheme) == ("adaptive", "CRC and resend")
    assert {(point.bit_error_rate, point.burst_bits) for point in uart} == {(None, None)}
    for point in code, adaptive:
        assert (point.goodput_formula, point.frame_loss_formula) == (None, None)
        assert point.goodput > 0
    same_code = points[3]
    assert (same_code.scheme, same_code.uart_noise_rate) == (code.scheme, None)
    assert code.frame_loss > 2 * same_code.frame_loss > 0
