from itertools import pairwise
from math import ceil

import pytest

from hamlink.link.pacing import Pace, Pacer

TICK = 1 / 64


def release(pacer, size, now=0.0, tick=None):
    """Drive a frame through the pacer. Return each write's time, its size and `idle_at`."""
    pacer.unsent, writes = bytes(size), []
    while pacer.unsent:
        if (due := pacer.ready_at) > now:
            now = ceil(due / tick) * tick if tick else due
            pacer.on_timer(now - due)
        writes.append((now, len(pacer.release(now)), pacer.idle_at))
    return writes


def paced(pace, baud=115200):
    pacer = Pacer(baud)
    pacer.set_pace(pace)
    return pacer


def test_with_no_rate_a_frame_is_written_whole():
    assert release(Pacer(None), 5000) == [(0, 5000, 0)]


@pytest.mark.parametrize("baud", [1200, 9600, 115200])
def test_lead_keeps_the_port_busy_and_fits_a_64_byte_buffer(baud):
    writes = release(Pacer(baud), 2000)
    assert writes[-1][2] == pytest.approx(2000 / (baud / 10))
    assert max(idle_at - at for at, _, idle_at in writes) * baud / 10 <= 64


def test_below_the_ports_rate_writes_are_whole_packets_at_the_pace():
    writes = release(paced(Pace(1000, 58)), 580)
    assert [size for _, size, _ in writes] == [58] * 10
    assert [b[0] - a[0] for a, b in pairwise(writes)] == pytest.approx([0.058] * 9)


def test_next_frame_fills_the_packet_in_which_the_last_one_ended():
    pacer = paced(Pace(1000, 58))
    at = release(pacer, 100)[-1][0]
    assert release(pacer, 100, at)[0][:2] == pytest.approx((at, 16))


def test_fast_pace_writes_several_whole_packets_at_once():
    size = Pace(200_000, 20).write_bytes
    assert size % 20 == 0
    assert size / 200_000 >= 0.001  # an event loop cannot wait for less


@pytest.mark.parametrize("pace", [Pace(11520), Pace(1000), Pace(1000, 58), Pace(3000, 252)])
def test_departure_time_is_when_release_gets_the_frame_out(pace):
    pacer, now, total = paced(pace), 0.0, 0
    for size, idle_seconds in (100, 0), (16, 0), (500, 0), (7, 0), (58, 5), (300, 0), (61, 5):
        now, total = max(now + idle_seconds, pacer.ready_at), total + size
        departure = pacer.departure(size, 3, now)
        now, _, idle_at = release(pacer, size, now)[-1]
        assert departure.left_at == pytest.approx(idle_at)
        assert departure.body_left_at < departure.left_at
        assert departure.total_bytes == total


def test_idle_time_ends_a_burst_and_earns_no_credit():
    pacer = paced(Pace(1000, 50))
    release(pacer, 200)
    assert pacer.burst_bytes(pacer.ready_at) == 200
    assert pacer.burst_bytes(10) == 0
    assert [at for at, _, _ in release(pacer, 150, 10)] == pytest.approx([10, 10.05, 10.1])


def test_pause_begins_when_the_line_has_carried_the_last_frame():
    pacer = paced(Pace(1000, 50))
    release(pacer, 200)
    pacer.set_pace(Pace(500, 50), pause_seconds=1)
    assert [at for at, _, _ in release(pacer, 100)] == pytest.approx([1.2, 1.3])


def test_new_pace_waits_for_the_end_of_the_frame_in_hand():
    pacer = paced(Pace(1000, 50))
    pacer.unsent = bytes(100)
    pacer.release(0)
    pacer.set_pace(Pace(100, 10))
    assert len(pacer.release(pacer.ready_at)) == 50
    assert pacer.pace == Pace(100, 10)


@pytest.mark.parametrize("pace", [Pace(11520), Pace(8000, 32)])
def test_coarse_timers_do_not_lower_the_rate(pace):
    seconds = release(paced(pace), 30_000, tick=TICK)[-1][2]
    assert 30_000 / seconds == pytest.approx(pace.bytes_per_second, rel=0.05)


def test_stalls_do_not_lengthen_the_lead():
    pacer = Pacer(115200)
    for _ in range(20):
        pacer.on_timer(0.5)
    assert release(pacer, 2000)[0][1] <= 64
