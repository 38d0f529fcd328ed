"""Short frames, short packets and delayed acknowledgements on a reliable link."""

import asyncio
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamlink import LinkConfig
from hamlink.link.reliable.packets import (
    SHORT,
    Ack,
    Kind,
    Packet,
    parse_session,
    short_window,
)
from hamlink.testing import Channel, DropAt, LoseChunks, connect, run, virtual_time
from hamlink.testing.measure import simulate_transfer

from ..support import close, noise, now, send, transfer
from .messages import echo_seconds, idle_link, telemetry_cost, wire_bytes_for_one_byte

DEFAULT, BARE, LONG_ONLY = LinkConfig(), LinkConfig(burst_bits=0), LinkConfig(short_frames=False)


@pytest.mark.parametrize(("config", "wire_bytes"), [(DEFAULT, 33), (BARE, 13), (LONG_ONLY, 46)])
def test_one_byte(config, wire_bytes):
    assert run(wire_bytes_for_one_byte(config)) == wire_bytes


@pytest.mark.parametrize("jitter", [False, True])
@pytest.mark.parametrize("line", [{}, {"baud": 57600}, {"baud": 57600, "delay": 0.1}], ids=str)
@pytest.mark.parametrize(("config", "forward", "back"), [(DEFAULT, 2.1, 0.4), (BARE, 1.45, 0.25)])
def test_telemetry(config, forward, back, line, jitter):
    costs = run(telemetry_cost(Channel(**line), config, jitter))
    assert costs[0] <= forward
    assert costs[1] <= back


@pytest.mark.parametrize(("config", "most"), [(DEFAULT, 0.09), (BARE, 0.045)])
def test_a_keystroke_and_its_echo(config, most):
    assert run(echo_seconds(config)) <= most


@pytest.mark.slow
@pytest.mark.parametrize("line", [{}, {"baud": 115200, "delay": 0.05}], ids=str)
@pytest.mark.parametrize(("config", "most"), [(DEFAULT, 1.07), (BARE, 1.03)])
def test_bulk(config, most, line):
    assert 1 / simulate_transfer(Channel(**line), config, 1_000_000).goodput <= most


@virtual_time
async def test_an_acknowledgement_rides_on_a_reply_that_takes_a_moment():
    async with idle_link(Channel(baud=9600), DEFAULT) as pair:
        before = pair.b.stats.frames_sent
        pair.a.writer.write(b"?")
        await pair.b.reader.read(1)
        await asyncio.sleep(0.01)
        pair.b.writer.write(b"!")
        await asyncio.sleep(1)
        assert pair.b.stats.frames_sent == before + 1


async def lateness_of_a_lost_message(config, line, lost, count):
    """Of message number `lost` among `count`, which are sent 60 a second."""
    async with idle_link(Channel(**line), config) as pair:
        reading = asyncio.create_task(pair.b.reader.readexactly(36 * (lost + 1)))
        done_at = []
        reading.add_done_callback(lambda _: done_at.append(now()))
        for number in range(count):
            if number == lost:
                pair.a.set_channel(Channel(DropAt(20, 30), **line))
                sent_at = now()
            pair.a.writer.write(noise(36, number))
            await asyncio.sleep(1 / 60)
        await reading
        assert pair.a.stats.frames_resent == 1
        return done_at[0] - sent_at


@pytest.mark.parametrize("line", [{"baud": 115200}, {"baud": 115200, "delay": 0.1}], ids=str)
@pytest.mark.parametrize(("lost", "count"), [(0, 1), (20, 60), (21, 60), (22, 60), (23, 60)])
def test_recovery_is_no_slower_than_with_an_acknowledgement_for_each_packet(line, lost, count):
    delayed, prompt = (
        run(lateness_of_a_lost_message(config, line, lost, count))
        for config in (DEFAULT, LONG_ONLY)
    )
    assert delayed <= prompt


@pytest.mark.parametrize("told", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("back_baud", [pytest.param(300, marks=pytest.mark.slow), 1200])
@virtual_time
async def test_a_slow_return_path_does_not_throttle_the_forward_one(back_baud, told):
    a, b = (LinkConfig(line_baud=baud if told else None) for baud in (115200, back_baud))
    async with connect(Channel(baud=115200), Channel(baud=back_baud), config=a, config_b=b) as pair:
        sending = asyncio.create_task(send(pair.a.writer, noise(1_000_000)))
        await pair.b.reader.readexactly(300_000)
        start = now()  # by now an untold rate has been found
        await pair.b.reader.readexactly(700_000)
        assert 700_000 / (now() - start) > 0.85 * 11520
        assert now() < (120 if told or back_baud > 300 else 140)
        await sending


@pytest.mark.parametrize(("back_baud", "gap"), [(300, 0.25), (300, 0.7), (600, 0.25), (1200, 0.1)])
@virtual_time
async def test_nor_does_it_hold_up_telemetry(back_baud, gap):
    async with connect(Channel(baud=9600), Channel(baud=back_baud)) as pair:
        for number in range(300):
            pair.a.writer.write(noise(36, number))
            await asyncio.sleep(gap)
            assert now() < 40 or pair.b.stats.bytes_received >= 36 * (number - 1)


@pytest.mark.slow
@pytest.mark.parametrize("config", [DEFAULT, BARE])
@virtual_time
async def test_numbers_and_offsets_wrap_under_loss_with_much_in_flight(config):
    """The flight grows past what short fields can tell apart, and shrinks again."""
    line = Channel(LoseChunks(0.01), baud=1_000_000, delay=0.3)
    async with connect(line, config=config) as pair:
        await asyncio.gather(
            transfer(pair.a, pair.b, noise(400_000)), transfer(pair.b, pair.a, noise(90_000, 1))
        )
        await close(pair.a.writer, pair.b.writer)


@given(st.integers(0, 1 << 24))
def test_a_short_window_is_never_more_and_at_most_an_eighth_less(window):
    rounded = short_window(window)
    assert window * 8 // 9 <= rounded <= window
    packet = Packet(Kind.DATA, Ack(255, 65535, rounded, 9, 31, 1 << 55), 7, 8, b"x", form=SHORT)
    assert parse_session(packet.pack()) == packet


def test_short_windows_grow_with_their_code():
    packets = (bytes([0x88, 0, 0, 0, code, 0, 0]) for code in range(256))
    assert all(a < b for a, b in pairwise(parse_session(p).ack.window for p in packets))
