"""An end of an earlier release and one of today, on a simulated line."""

import asyncio
from contextlib import asynccontextmanager
from random import Random
from types import SimpleNamespace

import pytest

import hamlink
from hamlink.testing import BitFlips, Channel, DropAt, DropBytes, virtual_time
from hamlink.testing.path import make_line
from hamlink.testing.port import Port

from ..support import close, noise, read_until_error, stats, transfer
from .conftest import releases

SERIAL = {"baud": 57600, "delay": 0.02}
NOISY = Channel(BitFlips(1e-3), DropBytes(2e-4), **SERIAL)
LINES = {
    "fast": (Channel(), {}),
    "noisy": (NOISY, {}),
    "slow": (Channel(BitFlips(1e-4), baud=1200, delay=0.5), {"line_baud": 1200}),
    "small": (NOISY, {"max_payload": 20, "window_bytes": 50, "parity": "odd", "extended": False}),
    "very noisy": (Channel(BitFlips(1e-2), **SERIAL), {}),
    "half duplex": (NOISY, {"half_duplex": True}),
    "slow radio": (
        Channel(baud=2400, delay=0.1),
        {"half_duplex": True, "turnaround": 0.2, "line_baud": 2400},
    ),
    "one-way": (Channel(BitFlips(1e-5), **SERIAL), {"reliable": False}),
}
COSTLY = {"small"}


@pytest.fixture(params=["old to new", "new to old"])
def packages(request, old):
    return (old, hamlink) if request.param == "old to new" else (hamlink, old)


@asynccontextmanager
async def joined(packages, channel, settings, **new_settings):
    paths, ends = make_line(channel, channel, settings.get("half_duplex", False)), []

    def switch_on(side):
        package = packages[side]
        reader, protocol = package.aio.reader.new_stream()
        config = package.LinkConfig(**settings | (new_settings if package is hamlink else {}))
        outer = package.aio.protocol.LinkProtocol(protocol, config, Random(len(ends)))
        port = Port(paths[side], paths[1 - side], outer, passes_eof=False)
        writer = asyncio.StreamWriter(outer.transport, protocol, reader, asyncio.get_running_loop())
        ends.append(SimpleNamespace(reader=reader, writer=writer, port=port))
        return ends[-1]

    yield switch_on(0), switch_on(1), switch_on
    for end in ends:
        end.port.unplug(None)
        end.writer.transport.abort()
    await asyncio.sleep(1)


@pytest.mark.parametrize(
    "line", [pytest.param(name, marks=[pytest.mark.slow] * (name in COSTLY)) for name in LINES]
)
@virtual_time
async def test_both_ways_at_once_and_a_clean_close(packages, line):
    async with joined(packages, *LINES[line]) as (a, b, _):
        await asyncio.gather(transfer(a, b, noise(20_000)), transfer(b, a, noise(20_000, 1)))
        await close(a.writer)
        await close(b.writer)


@pytest.mark.parametrize("line", ["noisy", "half duplex", "slow radio"])
@virtual_time
async def test_an_idle_link_stays_up(packages, line):
    async with joined(packages, *LINES[line]) as (a, b, _):
        await asyncio.sleep(600)
        await transfer(a, b, b"still here")


@pytest.mark.parametrize("line", ["noisy", "one-way"])
@virtual_time
async def test_an_abort_is_an_error(packages, line):
    async with joined(packages, *LINES[line]) as (a, b, _):
        a.writer.write(b"half")
        await asyncio.sleep(5)
        a.writer.transport.abort()
        assert (await read_until_error(b.reader, packages[1].LinkResetError))[0] == b"half"


@pytest.mark.parametrize("line", ["noisy", "half duplex", "slow radio"])
@virtual_time
async def test_a_restart_is_noticed_and_a_new_link_follows(packages, line):
    async with joined(packages, *LINES[line]) as (a, b, switch_on):
        await asyncio.sleep(20)
        a.port.unplug(None)
        a = switch_on(0)
        _, error = await read_until_error(b.reader, packages[1].LinkResetError)
        assert "restarted" in str(error)
        await transfer(a, switch_on(1), b"again")


@releases(1)
@pytest.mark.parametrize("adaptive", [True, False])
@virtual_time
async def test_an_end_that_expects_noise_sends_no_layers_to_one_that_lacks_them(packages, adaptive):
    channel = Channel(**SERIAL)
    async with joined(packages, channel, {}, expected_ber=2e-2, adaptive=adaptive) as (a, b, _):
        await asyncio.gather(transfer(a, b, noise(5000)), transfer(b, a, noise(5000, 1)))
        for end in a, b:
            assert stats(end.writer).frames_resent == 0
            assert stats(end.writer).bytes_skipped < 150  # one hello


@releases(1)
@virtual_time
async def test_release_1_reads_past_parity_frames(old):
    async with joined((hamlink, old), *LINES["one-way"], expected_loss=0.2) as (a, b, _):
        await transfer(a, b, noise(20_000))


@releases(1)
@pytest.mark.parametrize("new", [{"expected_ber": 1e-2}, {"short_frames": True}, {"burst_bits": 0}])
@virtual_time
async def test_release_1_takes_a_stream_in_a_new_format_for_a_loss_at_once(old, new):
    async with joined((hamlink, old), *LINES["one-way"], **new) as (a, b, _):
        a.writer.write(b"unseen")
        assert (await read_until_error(b.reader, old.DataLossError))[0] == b""


@releases(2)
@pytest.mark.parametrize("reliable", [True, False])
@pytest.mark.parametrize(
    "settings",
    [{"expected_ber": 1e-2}, {"short_frames": True, "max_payload": 50}, {"burst_bits": 0}],
)
@virtual_time
async def test_the_formats_that_release_2_added(packages, settings, reliable):
    channel = Channel(BitFlips(settings.get("expected_ber", 0) / 2), **SERIAL)
    async with joined(packages, channel, settings | {"reliable": reliable}) as (a, b, _):
        await transfer(a, b, noise(3000))


@releases(2)
@virtual_time
async def test_parity_frames_rebuild_a_lost_frame(packages):
    settings = {"reliable": False, "expected_loss": 0.2, "max_payload": 200}
    async with joined(packages, Channel(DropAt(1000, 150), **SERIAL), settings) as (a, b, _):
        await transfer(a, b, noise(5000))
        assert stats(b.writer).frames_rebuilt > 0
