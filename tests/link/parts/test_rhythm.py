from math import inf
from random import Random

import pytest

from hamlink.link.reliable.path.rhythm import RhythmMeter, find_rhythm

PORT_RATE = 11520


def radio(packet_bytes, rate, loss=0.0, jitter=0.0, seed=0):
    """Return the chunks of 40 packets, each of which leaves the port in pieces of 16 bytes."""
    rng, chunks, total, at = Random(seed), [], 0, 0.0
    for packet in range(40):
        if rng.random() < loss:
            continue
        for start in range(0, packet_bytes, 16):
            stop = min(start + 16, packet_bytes)
            due = packet * packet_bytes / rate + stop / PORT_RATE
            at, total = max(at + 1e-6, due + rng.uniform(0, jitter)), total + stop - start
            chunks.append((at, total))
    return chunks


@pytest.mark.parametrize("port_rate", [PORT_RATE, inf])
@pytest.mark.parametrize(("size", "rate"), [(58, 170), (100, 4000), (252, 3000)])
def test_radio_shows_its_packet_size_and_rate(size, rate, port_rate):
    assert find_rhythm(radio(size, rate), port_rate) == (pytest.approx(rate), size)


@pytest.mark.parametrize("seed", range(10))
def test_lost_packets_and_jitter_do_not_bias_the_rate(seed):
    chunks = radio(60, 1000, loss=0.2, jitter=0.003, seed=seed)
    assert find_rhythm(chunks, PORT_RATE) == (pytest.approx(1000, rel=0.03), 60)


def test_cable_has_a_rate_and_no_packets():
    chunks = [(total / 960, total) for total in range(4, 2000, 4)]
    assert find_rhythm(chunks, 960) == (pytest.approx(960), 0)


@pytest.mark.parametrize("port_rate", [PORT_RATE, inf])
def test_usb_batches_are_not_taken_for_packets(port_rate):
    chunks = [(0.016 * n, int(0.016 * n * PORT_RATE)) for n in range(1, 40)]
    assert find_rhythm(chunks, port_rate) == (pytest.approx(PORT_RATE, rel=0.01), 0)


def test_one_chunk_has_no_rhythm():
    assert find_rhythm([(0.0, 1000)], PORT_RATE) is None


def test_meter_keeps_its_measurement_over_a_poll_and_drops_it_when_the_backlog_ends():
    meter = RhythmMeter(PORT_RATE)
    for at, total in radio(252, 3000):
        meter.on_chunk(total, at)
    assert meter.measure(total) == (pytest.approx(3000), 252)
    meter.skip()
    assert meter.measure(total).packet_bytes == 252
    meter.forget()
    assert meter.measure(total) is None
