"""TLS on top of a link that has no caller, or is slow."""

import asyncio

import pytest

import hamlink
from hamlink import LinkConfig
from hamlink.testing import Channel, Outage, connect, lossy_ptys, virtual_time

from ..support import close, noise, now


async def secure(client, server, tls, server_late=0):
    async def serve():
        await asyncio.sleep(server_late)
        await server.start_tls(tls[0])

    await asyncio.gather(client.start_tls(tls[1], server_hostname="127.0.0.1"), serve())


@pytest.mark.parametrize("server_late", [0, 0.2])
async def test_either_end_of_a_serial_line_can_be_the_server(stack, tls, server_late):
    line = await stack.enter_async_context(lossy_ptys(Channel()))
    (_, client), (reader, server) = [await hamlink.open_serial_connection(p) for p in line.paths]
    await secure(client, server, tls, server_late)
    client.write(b"secret")
    assert await reader.readexactly(6) == b"secret"
    await close(client, server)


@virtual_time
async def test_the_wait_for_the_peer_is_not_part_of_the_handshake(tls):
    async with connect(Channel(Outage(0, 200)), config=LinkConfig(connect_timeout=None)) as pair:
        await secure(pair.a.writer, pair.b.writer, tls)
        await close(pair.a.writer, pair.b.writer)
        assert now() > 200


@virtual_time
async def test_a_close_delivers_however_long_that_takes(tls):
    async with connect(Channel(baud=2400)) as pair:
        await secure(pair.a.writer, pair.b.writer, tls)
        pair.a.writer.write(noise(50_000))
        _, received = await asyncio.gather(close(pair.a.writer), pair.b.reader.read())
        assert received == noise(50_000)
        await close(pair.b.writer)


@virtual_time
async def test_a_peer_that_never_answers_the_close_still_times_out(tls):
    async with connect(Channel(baud=9600)) as pair:
        await secure(pair.a.writer, pair.b.writer, tls)
        await asyncio.sleep(5)
        pair.b.writer.transport._ssl_protocol._transport.pause_reading()
        with pytest.raises(TimeoutError, match="SSL shutdown"):
            await close(pair.a.writer)
        assert now() < 100
