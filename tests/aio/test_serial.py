import asyncio
import os
from functools import partial

import pytest

import hamlink
from hamlink import ConfigError, LinkConfig, LinkResetError
from hamlink.aio.serial import paced
from hamlink.testing import Channel, lossy_ptys

from ..support import close, noise, port_of, send


@pytest.mark.parametrize("setting", [{"xonxoff": True}, {"byte_size": 7}, {"bytesize": 7}])
async def test_a_port_that_would_change_bytes_is_refused(setting):
    with pytest.raises(ConfigError, match=next(iter(setting))):
        await hamlink.open_serial_connection("/no/such/port", **setting)


def test_pacing_allows_for_parity_and_stop_bits():
    assert paced(LinkConfig(), 9600, {}).line_baud == 9600
    assert paced(LinkConfig(), 9600, {"parity": "E", "stopbits": 2}).line_baud == 8000
    assert paced(LinkConfig(line_baud=1200), 9600, {}).line_baud == 1200


@pytest.mark.parametrize("during", ["read", "drain", "close"])
async def test_an_unplug_wakes_every_waiter_and_the_port_can_be_reopened(during, config, tmp_path):
    port = tmp_path / "port"
    for _ in range(2):
        master, slave = os.openpty()
        port.unlink(missing_ok=True)
        port.symlink_to(os.ttyname(slave))
        reader, writer = await hamlink.open_serial_connection(port, 9600, config=config)
        if during != "read":
            writer.write(noise(200_000))
        waits = {"read": reader.read, "drain": writer.drain, "close": partial(close, writer)}
        waiter = asyncio.create_task(waits[during]())
        await asyncio.sleep(0.02)
        os.close(slave)
        os.close(master)
        with pytest.raises(LinkResetError, match="the line failed") as caught:
            await waiter
        assert isinstance(caught.value.__cause__, OSError)
        writer.write(b"too late")
        with pytest.raises(LinkResetError):
            await writer.drain()


async def test_a_closed_port_is_free_at_once_for_the_next_link(stack):
    line = await stack.enter_async_context(lossy_ptys(Channel()))
    for round in range(3):
        (_, a_writer), (b_reader, b_writer) = [
            await hamlink.open_serial_connection(path) for path in line.paths
        ]
        await send(a_writer, noise(100, round))
        assert await b_reader.read() == noise(100, round)
        await close(a_writer, b_writer)


async def test_a_socket_url(stack, config):
    async def echo(reader, writer):
        writer.write(await reader.read())
        writer.close()

    server = await hamlink.start_server(echo, "127.0.0.1", 0, config=config)
    stack.callback(server.close)
    url = f"socket://127.0.0.1:{port_of(server)}"
    reader, writer = await hamlink.open_serial_connection(url, config=config)
    await send(writer, b"ping")
    assert await reader.read() == b"ping"
    await close(writer)


async def test_an_unplug_after_the_end_of_the_stream_is_still_reported(config, stack):
    async with lossy_ptys(Channel()) as line:
        (reader, writer), (_, far_writer) = [
            await hamlink.open_serial_connection(path, config=config) for path in line.paths
        ]
        await send(far_writer, b"all")
        assert await reader.read() == b"all"
    for end in writer, far_writer:
        with pytest.raises(LinkResetError):
            await end.wait_closed()
    assert await reader.read() == b""
