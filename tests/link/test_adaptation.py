import asyncio

import pytest

from hamlink import LinkConfig
from hamlink.link.reliable.channel.damage import Damage, survival
from hamlink.link.reliable.channel.noise import from_level
from hamlink.link.reliable.planner import Formats, best_packet_bytes, best_shape
from hamlink.testing import BitFlips, Bursts, Channel, DropBytes, UartNoise, connect, virtual_time
from hamlink.testing.measure import simulate_transfer

from ..support import noise, transfer


@pytest.mark.parametrize(
    "line",
    [{}, pytest.param({"baud": 115200, "delay": 0.05}, marks=pytest.mark.slow)],
    ids=["fast", "serial"],
)
@pytest.mark.parametrize(
    ("rate", "size", "least"),
    [
        (0, 1_000_000, 0.93),
        (1e-4, 1_000_000, 0.92),
        (1e-3, 400_000, 0.88),
        (3e-3, 400_000, 0.85),
        (1e-2, 200_000, 0.74),
        (2e-2, 100_000, 0.60),
        (3e-2, 60_000, 0.48),
        (5e-2, 30_000, 0.28),
    ],
)
def test_goodput(rate, size, least, line):
    result = simulate_transfer(Channel(BitFlips(rate), **line), LinkConfig(), size)
    assert result.receiver.bytes_received == size
    assert result.goodput >= least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "least", "remedy"),
    [
        (Bursts(16, 200), 0.76, lambda stats: stats.code.startswith("layers")),
        (Bursts(200, 1000), 0.74, lambda stats: stats.burst_bits >= 96),
        (DropBytes(1e-3), 0.77, lambda stats: stats.frame_payload < 700),
        (UartNoise(1e-3), 0.62, lambda stats: stats.frame_payload < 300),
    ],
    ids=["many short bursts", "long bursts", "slips", "UART"],
)
def test_each_kind_of_damage_gets_its_own_remedy(fault, least, remedy):
    result = simulate_transfer(Channel(fault, baud=115200, delay=0.01), LinkConfig(), 400_000)
    assert result.goodput >= least
    assert remedy(result.sender)


@pytest.mark.slow
@virtual_time
async def test_with_no_burst_promise_parity_comes_and_goes_with_the_noise():
    async with connect(Channel(baud=57600), config=LinkConfig(burst_bits=0)) as pair:
        coded = []
        for rate in 0, 3e-3, 0:
            pair.a.set_channel(Channel(BitFlips(rate), baud=57600))
            for _ in range(900):
                before = pair.a.stats.wire_bytes_sent
                pair.a.writer.write(noise(36))
                assert await pair.b.reader.readexactly(36) == noise(36)
                await asyncio.sleep(0.1)
            coded.append(pair.a.stats.wire_bytes_sent - before > 48)
        assert coded == [False, True, False]


def test_it_finds_its_way_when_no_first_frame_arrives():
    weak = LinkConfig(data_bits=247, max_payload=16000)
    result = simulate_transfer(Channel(BitFlips(1e-2)), weak, 60_000)
    assert result.receiver.bytes_received == 60_000
    assert result.sender.code.startswith("layers")


def test_burst_bits_stays_a_floor():
    config = LinkConfig(burst_bits=400)
    result = simulate_transfer(Channel(Bursts(400, 20_000)), config, 300_000)
    assert result.sender.burst_bits >= 400
    assert result.sender.frames_resent == 0


@pytest.mark.slow
@virtual_time
async def test_the_code_follows_the_noise_down_and_up_in_each_direction_apart():
    line = {"baud": 115200, "delay": 0.01}
    async with connect(Channel(**line)) as pair:
        moving = [
            asyncio.create_task(transfer(source, sink, noise(3_000_000)))
            for source, sink in [(pair.a, pair.b), (pair.b, pair.a)]
        ]
        for rate, least in (0, 0.85), (1e-2, 0.65), (1e-3, 0.85), (0, 0.85):
            pair.a.set_channel(Channel(BitFlips(rate), **line))
            await asyncio.sleep(20)
            before = pair.a.stats
            await asyncio.sleep(10)
            after = pair.a.stats
            wire_bytes = after.wire_bytes_sent - before.wire_bytes_sent
            assert (after.bytes_sent - before.bytes_sent) / wire_bytes > least
            assert wire_bytes > 0.5 * 115_200  # the long frames coming back do not starve it
            assert pair.b.stats.code == "(256,247)"
        for task in moving:
            task.cancel()


@pytest.mark.parametrize("level", range(30, 70, 3))
def test_a_packet_a_little_longer_than_planned_gets_as_strong_a_code(level):
    damage, formats = Damage(from_level(level)), Formats.agreed(LinkConfig(), True, True)
    planned = best_packet_bytes(damage, 1024, formats)
    for size in planned, planned + 3, planned * 5 // 4 + 3:
        assert survival(best_shape(damage, size, 1, formats).shape, damage) > 0.9


@pytest.mark.parametrize("burst_bits", [0, 32, 11740, 32768])
@pytest.mark.parametrize("max_payload", [1, 1024, 16384])
@pytest.mark.parametrize("layered", [False, True])
def test_there_is_a_plan_for_the_worst_line(burst_bits, max_payload, layered):
    formats = Formats.agreed(LinkConfig(burst_bits=burst_bits), layered, layered)
    for damage in Damage(7e-2), Damage(7e-2, 1 / 11, 128, slips=True):
        payload_bytes = best_packet_bytes(damage, max_payload, formats) - formats.header_bytes
        assert 1 <= payload_bytes <= max_payload
