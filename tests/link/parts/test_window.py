from math import inf

import pytest

from hamlink.link.reliable.packets import SHORT
from hamlink.link.reliable.window import Flow, congestion_window, turn_window

FLOW = Flow(rate=10_000, control_rtt=1, frame_bytes=100, arrived_bytes=10**7, initial_bytes=2000)
TURNS = FLOW._replace(rate=1000, control_rtt=0.2, frame_bytes=1000)


def window(flow=FLOW, spacing=0, peer_frame=0, has_no_queue=False, has_spare=False):
    return congestion_window(flow, spacing, peer_frame, has_no_queue, has_spare)


def test_window_is_twice_the_bandwidth_delay_product():
    assert window() == pytest.approx(20_000, rel=0.02)


def test_window_is_wider_while_the_pace_keeps_the_queue_short():
    assert window(has_no_queue=True) > window()


def test_slow_start_begins_at_the_initial_window_and_grows_with_arrivals():
    assert window(FLOW._replace(arrived_bytes=0)) == FLOW.initial_bytes
    assert window(FLOW._replace(arrived_bytes=5000)) == 5000 + FLOW.frame_bytes


def test_window_covers_the_wait_for_an_acknowledgement():
    assert window(spacing=0.5) - window() == pytest.approx(5000)
    assert window(peer_frame=2) - window() == pytest.approx(20_000)


@pytest.mark.parametrize(("has_spare", "frames"), [(False, 1), (True, 2)])
def test_least_window_is_a_frame_and_any_spare(has_spare, frames):
    assert window(FLOW._replace(rate=0), has_spare=has_spare) == frames * FLOW.frame_bytes


def test_turn_is_several_rtts_and_longer_while_the_peer_has_no_data():
    assert 4 * 200 < turn_window(TURNS, inf, 0) < turn_window(TURNS, inf, 1000)


def test_turn_on_a_slow_line_lasts_under_a_minute():
    assert turn_window(TURNS._replace(rate=30, control_rtt=5), inf, inf) < 30 * 60


def test_turn_fits_one_short_acknowledgement():
    assert turn_window(FLOW._replace(rate=1e6), inf, inf) <= SHORT.bitmap_bits * FLOW.frame_bytes


def test_guessed_rate_earns_only_the_initial_window():
    assert turn_window(TURNS._replace(rate=0), 1e6, 0) == TURNS.initial_bytes
