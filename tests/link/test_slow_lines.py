"""Timers follow the line, and the user's timeouts only say when to give up."""

import asyncio
from dataclasses import replace

import pytest

from hamlink import LinkConfig, LinkResetError, LinkTimeoutError
from hamlink.testing import Channel, DropAt, Outage, connect, virtual_time

from ..support import noise, now, read_until_error, transfer
from .lines import Line, converse, flood, throughput


@pytest.mark.parametrize("turnaround", [None, 0.005, 5])
@pytest.mark.parametrize("delay", [0, 0.3, 2])
@pytest.mark.parametrize("baud", [300, 2400, 115200])
def test_a_clean_line_works_with_the_default_timeouts(baud, delay, turnaround):
    exchange = 2 * (610 / baud + delay + (turnaround or 0))
    assert converse(Line(baud, delay, turnaround), size=500) < 15_000 / baud + 25 * exchange


def test_the_longest_turnaround():
    assert converse(Line(9600, 0.1, 60), size=200) < 20 * 120


@pytest.mark.parametrize("turnaround", [None, 0.5])
@pytest.mark.parametrize("peer_bits", [32, 4096])
@pytest.mark.parametrize("told", [True, False])
def test_control_frames_may_be_long(told, peer_bits, turnaround):
    line = Line(1200 if told or not turnaround else 9600, 0.05, turnaround, told)
    peer = line.config(burst_bits=peer_bits)
    assert converse(line, size=500, burst_bits=4096, config_b=peer) < 20 * 15_800 / line.baud


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("peer", [{"half_duplex": False}, {"turnaround": 0.005}], ids=str)
def test_a_long_turnaround_at_one_end_alone(peer, seed):
    line = Line(9600, 0.5, 5)
    assert converse(line, seed, config_b=line.config(**peer)) < 120


def test_timeouts_stretch_to_what_the_stated_line_needs():
    assert converse(Line(300, 0, 1), size=100, connect_timeout=0.01, peer_timeout=0.01) < 100


@pytest.mark.parametrize(
    "line", [pytest.param(Line(38400, 2, 0.005), marks=pytest.mark.slow), Line(9600, 0.5)], ids=str
)
def test_timeouts_do_not_set_the_throughput(line):
    rates = [throughput(line, seconds=60, peer_timeout=t) for t in (5, 30, None)]
    assert min(rates) > 0.95 * max(rates)
    assert min(rates) > 0.6 * line.baud / 10


def test_turns_that_cross_on_the_way_do_not_go_on_colliding():
    assert throughput(Line(9600, 1, 0.05), both_ways=True) > 0.35 * 960


@pytest.mark.parametrize(
    ("line", "longest"), [(Line(300), 100), (Line(9600, 2), 55), (Line(1200, 0, 5), 420)], ids=str
)
@virtual_time
async def test_a_stretched_timeout_still_ends_and_says_how_long_it_was(line, longest):
    async with line.connect() as pair:
        await asyncio.sleep(100)
        pair.b.set_channel(Channel(Outage(0), baud=line.baud))
        _, error = await read_until_error(pair.a.reader, LinkTimeoutError)
        silence = pair.a.stats.seconds_since_frame
        assert 30 < silence < longest
        assert float(str(error).split()[-2]) == pytest.approx(silence, rel=0.05)


@pytest.mark.parametrize("line", [Line(300), Line(9600, 2), Line(9600, 2, 1)], ids=str)
@virtual_time
async def test_a_restarted_end_outlasts_the_wait_for_its_predecessor(line):
    async with line.connect() as pair:
        await asyncio.sleep(100)
        pair.a.restart()
        _, error = await read_until_error(pair.b.reader, LinkResetError)
        assert "restarted" in str(error)
        pair.b.restart()
        await transfer(pair.a, pair.b, b"again")


@pytest.mark.parametrize("seed", range(4))
@virtual_time
async def test_a_restart_is_noticed_by_a_peer_that_takes_long_turns(seed):
    async with Line(9600, 2, 0.05).connect(seed) as pair:
        pair.b.writer.write(noise(120_000))
        await asyncio.sleep(60 + 7 * seed)
        pair.a.restart()
        _, error = await read_until_error(pair.b.reader, LinkResetError)
        assert "restarted" in str(error)
        pair.b.restart()
        await transfer(pair.a, pair.b, b"again")


@virtual_time
async def test_acknowledgements_that_wait_behind_data_do_not_look_like_a_new_line():
    async with Line(1200, 1).connect() as pair:
        floods = [asyncio.ensure_future(flood(pair.a, pair.b))]
        await asyncio.sleep(20)
        floods.append(asyncio.ensure_future(flood(pair.b, pair.a)))
        await asyncio.sleep(600)
        assert pair.a.stats.bytes_received + pair.b.stats.bytes_received > 0.84 * 2 * 120 * 600
        for task in floods:
            task.cancel()
        await asyncio.gather(*floods, return_exceptions=True)


@virtual_time
async def test_a_long_frame_whose_head_was_lost_is_no_silence():
    async with Line(600).connect(data_bits=1, adaptive=False) as pair:
        await asyncio.sleep(8)
        pair.a.set_channel(Channel(DropAt(0, 150), baud=600))
        await transfer(pair.a, pair.b, noise(1024))


def test_a_short_timeout_is_stretched_before_the_line_is_timed():
    assert converse(Line(115200, 2), size=100, peer_timeout=0.5) < 20


@virtual_time
async def test_noise_that_trickles_into_a_cut_frame_does_not_put_off_the_timeout():
    async with connect(Channel(baud=9600)) as pair:
        pair.a.writer.write(noise(100_000))
        await asyncio.sleep(5.5)
        pair.a.set_channel(Channel(Outage(0), baud=9600))
        while not pair.b.writer.is_closing():
            pair.b._port.hear(b"\xff")
            await asyncio.sleep(1)
        assert now() < 42


@virtual_time
async def test_a_one_way_idle_timeout_stretches_to_the_stated_rate():
    config = LinkConfig(reliable=False, line_baud=300, idle_timeout=0.01, max_payload=20)
    async with connect(Channel(baud=300), config=config) as pair:
        await transfer(pair.a, pair.b, noise(100))


# Small buffers


@pytest.mark.slow
@pytest.mark.parametrize("turnaround", [None, pytest.param(0.05, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("line_baud", "least"), [(9600, 0.8), (None, 0.4), (115200, 0.4)])
def test_a_modem_with_a_64_byte_buffer(line_baud, least, turnaround):
    modem = Line(9600, 0.05, turnaround, buffer_bytes=64)
    assert throughput(modem, seconds=60, line_baud=line_baud) > least * 960


def test_a_small_buffer_with_a_fixed_code_and_data_both_ways():
    modem = Line(9600, 0.05, told=False, buffer_bytes=64)
    assert converse(modem, size=10_000, adaptive=False) < 120


@pytest.mark.parametrize("seed", range(3))
def test_a_small_buffer_with_layered_frames(seed):
    modem = Line(9600, 0.002, told=False, ber=2e-2, buffer_bytes=64)
    assert converse(modem, seed, size=3000) < 120


@virtual_time
async def test_a_one_way_link_keeps_within_a_64_byte_buffer():
    config = LinkConfig(reliable=False, line_baud=115200)
    async with connect(Channel(baud=115200, buffer_bytes=64), config=config) as pair:
        await transfer(pair.a, pair.b, noise(20_000))
        assert pair.a.injected.bytes_dropped == 0


@pytest.mark.slow
@pytest.mark.parametrize("line_baud", [115200, None])
@virtual_time
async def test_a_receiver_that_empties_its_64_bytes_only_every_20_ms(line_baud):
    async with connect(Channel(baud=115200), config=LinkConfig(line_baud=line_baud)) as pair:
        uart = bytearray()
        pair.a._out.on_data = uart.extend

        async def firmware():
            while True:
                await asyncio.sleep(0.02)
                if kept := bytes(uart[:64]):
                    uart.clear()
                    pair.b._port.hear(kept)

        running = asyncio.create_task(firmware())
        await transfer(pair.a, pair.b, noise(30_000))
        running.cancel()
        assert 30_000 / now() > 0.25 * 64 / 0.02


@pytest.mark.slow
def test_the_pace_comes_back_when_the_buffer_is_gone():
    free = Line(9600, 0.05, told=False)
    cramped = replace(free, baud=1200, buffer_bytes=64)
    assert throughput(free, cramped, seconds=30) > 0.8 * throughput(free, seconds=30)


@pytest.mark.parametrize(
    ("line", "seed"),
    [
        (Line(600, 0.02, told=False, ber=1e-2), 1),
        (Line(1200, 0.02, told=False, chunk_loss=0.05), 9),
    ],
    ids=str,
)
def test_a_sender_whose_long_frames_keep_failing_still_hears_its_peer(line, seed):
    assert throughput(line, seed=seed) > 0.3 * line.baud / 10
