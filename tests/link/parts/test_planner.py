import pytest

from hamlink import LinkConfig
from hamlink.link.reliable.channel.damage import QUIET, Damage, survival
from hamlink.link.reliable.packets import SHORT
from hamlink.link.reliable.planner import Formats, best_plan, first_payload, make_plan

FORMATS = Formats.agreed(LinkConfig(), layered=True, short=True)


def plan_for(damage, modem_packet_bytes=0):
    return make_plan(FORMATS, 1024, damage, modem_packet_bytes)


def test_clean_line_gets_long_frames_with_little_overhead():
    plan = plan_for(Damage(QUIET))
    assert plan.payload_bytes(SHORT)[0] > 0.9 * 1024
    assert plan.full_shape.wire_bytes < 1.1 * plan.packet_bytes


def test_more_bit_errors_get_a_lower_code_rate_that_survives_them():
    plans = [plan_for(Damage(ber)) for ber in (1e-5, 1e-3, 1e-2)]
    rates = [plan.packet_bytes / plan.full_shape.wire_bytes for plan in plans]
    assert rates[0] > rates[1] > rates[2]
    assert all(survival(plan.full_shape, plan.damage) > 0.8 for plan in plans)


def test_more_erasures_get_shorter_frames():
    sizes = [plan_for(Damage(QUIET, erasure_rate=it)).packet_bytes for it in (0, 3e-4, 3e-3)]
    assert sizes[0] > sizes[1] > sizes[2]


@pytest.mark.parametrize("unit", [58, 100, 252])
def test_frames_fill_whole_packets_of_a_lossy_modem(unit):
    shape = plan_for(Damage(QUIET, erasure_rate=0.1 / unit), unit).full_shape
    assert -shape.wire_bytes % unit <= shape.row_bytes  # a frame grows by a row at a time


@pytest.mark.parametrize("burst_bytes", [20, 50, 90, 130])
def test_frame_that_begins_inside_a_packet_ends_with_one(burst_bytes):
    plan = plan_for(Damage(QUIET, erasure_rate=1e-3), 100)
    shape = plan.shape(plan.payload_bytes(SHORT, burst_bytes)[0] + SHORT.header_bytes)
    assert -(burst_bytes + shape.wire_bytes) % 100 <= shape.row_bytes


def test_plan_takes_the_hypothesis_that_promises_most():
    mild, harsh = Damage(1e-5), Damage(1e-2)
    assert best_plan(FORMATS, 1024, (harsh, mild), 0).damage == mild
    assert best_plan(FORMATS, 1024, (), 0).damage is None


def test_first_frames_are_short_and_grow_by_degrees_on_a_slow_line():
    sizes = [first_payload(1024, 32, arrived, rate=120) for arrived in (0, 3000, 100_000)]
    assert sizes[0] < sizes[1] < sizes[2] == 1024
    assert first_payload(1024, 32, 200, rate=100_000) == 1024
    assert first_payload(16, 32, 0, rate=120) == 16
