"""Reliable links on lines that need layers, from the first hello on."""

import asyncio

import pytest

import hamlink
from hamlink import LinkConfig, LinkResetError, LinkTimeoutError
from hamlink.testing import BitFlips, Channel, Outage, connect, virtual_time

from ..support import close, noise, port_of, read_until_error, stats, transfer
from .lines import Line, converse, throughput


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("told", [True, False])
def test_a_slow_half_duplex_line_at_2e_2(told, seed):
    assert converse(Line(1200, 0.02, 0.05, told, ber=2e-2), seed, size=1000) < 90


def test_such_a_line_is_well_used():
    assert throughput(Line(1200, 0.02, 0.05, ber=2e-2)) > 0.45 * 120


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noisy", ["forward", "back"])
@virtual_time
async def test_heavy_noise_in_one_direction_alone(noisy, seed):
    channels = {way: Channel(baud=57600) for way in ("forward", "back")}
    channels[noisy] = Channel(BitFlips(5e-2), baud=57600, seed=seed)
    async with connect(**channels) as pair:
        await transfer(pair.a, pair.b, noise(10_000))
        await asyncio.sleep(200)
        await close(pair.a.writer, pair.b.writer)
        assert pair.a.stats.code.startswith("layers") == (noisy == "forward")


@pytest.mark.parametrize("turnaround", [None, 0.01])
@virtual_time
async def test_an_idle_link_survives_a_leap_in_noise_and_drops_its_layers_afterwards(turnaround):
    async with Line(9600, 0.02, turnaround).connect() as pair:
        frame_bytes = []
        for rate in 0, 5e-2, 0:
            for end in pair.a, pair.b:
                end.set_channel(Line(9600, 0.02, ber=rate).channel())
            await asyncio.sleep(300)
            before = pair.a.stats
            await asyncio.sleep(120)
            sent = pair.a.stats.wire_bytes_sent - before.wire_bytes_sent
            frame_bytes.append(sent / (pair.a.stats.frames_sent - before.frames_sent))
        assert max(frame_bytes[0], frame_bytes[2]) <= 64 < frame_bytes[1]
        await transfer(pair.a, pair.b, b"alive")


@virtual_time
async def test_hellos_into_silence_stay_within_64_bytes():
    async with connect(Channel(), Channel(Outage(0))) as pair:
        await asyncio.sleep(20)
        assert pair.a.stats.frames_sent > 5
        assert pair.a.stats.wire_bytes_sent == 61 * pair.a.stats.frames_sent


@pytest.mark.parametrize("adaptive", [True, False])
@virtual_time
async def test_with_the_noise_told_nothing_is_sent_in_vain(adaptive):
    config = LinkConfig(expected_ber=3e-2, adaptive=adaptive)
    async with connect(Channel(BitFlips(3e-2), baud=9600), config=config) as pair:
        await transfer(pair.a, pair.b, noise(4000))
        assert pair.a.stats.frames_resent == pair.b.stats.frames_failed == 0


@pytest.mark.parametrize(("adaptive", "layered"), [(True, False), (False, True)])
@virtual_time
async def test_an_expected_rate_is_only_a_start_unless_the_code_is_fixed(adaptive, layered):
    async with connect(config=LinkConfig(expected_ber=1e-2, adaptive=adaptive)) as pair:
        await transfer(pair.a, pair.b, noise(200_000))
        assert pair.a.stats.code.startswith("layers") == layered


@virtual_time
async def test_an_abort_gets_through_heavy_noise():
    async with connect(Channel(BitFlips(5e-2), baud=9600)) as pair:
        pair.a.writer.write(b"half")
        await asyncio.sleep(20)
        pair.a.writer.transport.abort()
        assert (await read_until_error(pair.b.reader, LinkResetError))[0] == b"half"


async def test_a_socket_that_ends_while_frames_wait_to_be_decoded_loses_none():
    config, received = LinkConfig(reliable=False, expected_ber=1e-2), asyncio.Queue()

    async def serve(reader, writer):
        received.put_nowait((await reader.read(), stats(writer).frames_lost))
        writer.close()

    async with await hamlink.start_server(serve, "127.0.0.1", 0, config=config) as server:
        _, writer = await hamlink.open_connection("127.0.0.1", port_of(server), config=config)
        writer.write(noise(300_000))
        await close(writer)
        assert await received.get() == (noise(300_000), 0)


@virtual_time
async def test_a_fixed_code_that_is_too_weak_fails_though_its_polls_get_through():
    async with connect(Channel(BitFlips(3e-2)), config=LinkConfig(adaptive=False)) as pair:
        pair.a.writer.write(noise(5000))
        _, error = await read_until_error(pair.a.reader, LinkTimeoutError)
        assert "no data got through" in str(error)
        assert pair.a.stats.frames_sent < 1000
