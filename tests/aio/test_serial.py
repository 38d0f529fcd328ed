import asyncio
import os
import socket
import time
from contextlib import suppress
from functools import partial

import pytest

import hamlink
from hamlink import ConfigError, LinkConfig, LinkResetError, LinkTimeoutError
from hamlink.aio.serial import paced
from hamlink.testing import Channel, lossy_ptys

from ..support import close, noise, port_of, send, stats
from .test_streams import FEC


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


async def test_a_close_over_a_socket_url_waits_for_a_slow_and_noisy_server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)

        def device_server():
            count = 0
            with listener.accept()[0] as client, suppress(ConnectionError):
                while block := client.recv(4096):
                    count += len(block)
                    time.sleep(0.02)
                    client.send(b"\xff")
            return count

        arrived = asyncio.create_task(asyncio.to_thread(device_server))
        url = "socket://{}:{}".format(*listener.getsockname())
        _, writer = await hamlink.open_serial_connection(url, 10**8, config=FEC)
        writer.write(bytes(200_000))
        await close(writer)
        assert await arrived == stats(writer).wire_bytes_sent


@pytest.fixture
async def held_port(stack):
    """Opens a port whose driver keeps `queue[0]` bytes, as a UART's does while CTS is low."""
    line = await stack.enter_async_context(lossy_ptys(Channel()))

    async def open_port(config):
        _, writer = await hamlink.open_serial_connection(line.paths[0], config=config)
        queue, port = [500], writer.get_extra_info("serial")
        port.num_unwritten_bytes = lambda: queue[0]
        port.reset_write_buffer = lambda: queue.append("discarded")
        return writer, queue

    return open_port


async def test_a_one_way_close_waits_for_a_port_that_is_held(held_port):
    writer, queue = await held_port(FEC)
    writer.write(b"precious")
    closing = asyncio.create_task(close(writer))
    assert not (await asyncio.wait([closing], timeout=1.3))[0]
    queue[0] = 0
    await closing
    assert queue == [0]


async def test_an_abort_does_not_wait_for_a_port_that_is_held(held_port):
    writer, queue = await held_port(FEC)
    writer.transport.abort()
    await writer.wait_closed()
    assert queue == [500, "discarded"]


async def test_connect_timeout_as_a_keyword(stack):
    line = await stack.enter_async_context(lossy_ptys(Channel()))
    reader, _writer = await hamlink.open_serial_connection(line.paths[0], connect_timeout=0.5)
    with pytest.raises(LinkTimeoutError, match=r"no answer in 0\.5 s"):
        await reader.read()
