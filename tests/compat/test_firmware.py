"""The C end, facing earlier releases."""

import asyncio

import pytest

from hamlink.testing import BitFlips, Channel, virtual_time

from ..firmware.conftest import puppet  # noqa: F401
from ..firmware.device import echoing
from ..firmware.puppet import Config
from ..firmware.test_fec import stream
from ..support import close, noise, now, read_until_error, transfer
from .conftest import releases


def facing(old, rate=0, config=None, pause=0, **settings):
    line, host_config = Channel(BitFlips(rate), baud=115200), old.LinkConfig(**settings)
    return echoing(line, config, host_config, old.testing.simulator.End, pause=pause)


@pytest.mark.parametrize("rate", [0, 1e-3, 1e-2])
@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time
async def test_an_echo(old, rate, half_duplex):
    async with facing(old, rate, line_baud=115200, half_duplex=half_duplex) as (host, device):
        await transfer(host, host, noise(2000))
        await close(host.writer)
        assert rate or host.stats.frames_resent == device.puppet.stats()["frames_resent"] == 0


@virtual_time
async def test_a_slow_loop(old):
    async with facing(old, config=Config(uart_bytes=63), pause=0.02) as (host, _):
        await transfer(host, host, noise(1000))
        assert now() < 10


@pytest.mark.parametrize("read_before", [1, 500])
@virtual_time
async def test_a_reboot_with_the_same_seed_is_seen(old, read_before):
    async with facing(old) as (host, device):
        host.writer.write(noise(5000))
        first = await host.reader.readexactly(read_before)
        device.reboot()
        rest, error = await read_until_error(host.reader, old.LinkResetError)
        assert noise(5000).startswith(first + rest)
        assert "restarted" in str(error)
        host.restart()
        async with asyncio.timeout(5):
            await transfer(host, host, b"again")


@releases(1, 2)
@pytest.mark.parametrize("options", [{}, {"short": True}, {"depth": 13}])
def test_a_one_way_stream_is_read_or_else_refused(release, old, puppet, options, tmp_path):  # noqa: F811
    is_refused = release == 1 and bool(options)
    puppet.init_fec(**options)
    (tmp_path / "in").write_bytes(stream(puppet, noise(500)))
    status = old.cli.group.invoke(["decode", str(tmp_path / "in"), str(tmp_path / "out")])
    assert status == is_refused
    assert is_refused or (tmp_path / "out").read_bytes() == noise(500)
