"""TLS on top of a link that has no caller, is slow, or whose server starts late."""

import asyncio
import socket
import ssl

import pytest
import trustme

import hamlink
from hamlink import LinkConfig
from hamlink.testing import Channel, Outage, connect, lossy_ptys, virtual_time

from ..support import close, noise, now, port_of, stats, until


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


async def accepted_by_a_server(stack, config):
    accepted = asyncio.Queue()
    server = await hamlink.start_server(
        lambda *streams: accepted.put_nowait(streams), "127.0.0.1", 0, config=config
    )
    stack.callback(server.close)
    client = await hamlink.open_connection("127.0.0.1", port_of(server), config=config)
    return client, await accepted.get()


async def opened_on_sockets(stack, config):
    return await asyncio.gather(
        *(hamlink.open_connection(sock=sock, config=config) for sock in socket.socketpair())
    )


async def opened_on_ports(stack, config):
    line = await stack.enter_async_context(lossy_ptys(Channel()))
    return [await hamlink.open_serial_connection(path, config=config) for path in line.paths]


async def simulated(stack, config):
    pair = await stack.enter_async_context(connect(config=config))
    return [(end.reader, end.writer) for end in (pair.a, pair.b)]


@pytest.mark.parametrize(
    "make", [accepted_by_a_server, opened_on_sockets, opened_on_ports, simulated]
)
async def test_a_client_hello_that_arrives_before_start_tls_is_kept(stack, config, tls, make):
    (_, client), (reader, server) = await make(stack, config)
    for writer in client, server:
        stack.callback(writer.transport.abort)
    calling = asyncio.create_task(client.start_tls(tls[1], server_hostname="127.0.0.1"))
    await until(lambda: stats(server).bytes_received)
    await asyncio.gather(calling, server.start_tls(tls[0], ssl_handshake_timeout=5))
    client.write(b"secret")
    assert await reader.readexactly(6) == b"secret"


@pytest.mark.filterwarnings("ignore:ssl.PROTOCOL_TLS is deprecated")
async def test_an_accepted_stream_is_the_tls_server_with_a_context_for_either_side(stack):
    authority, either_side = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS)
    authority.issue_cert("127.0.0.1").configure_cert(either_side)
    authority.configure_trust(trusting := ssl.create_default_context())
    (_, client), (_, server) = await accepted_by_a_server(stack, LinkConfig())
    await secure(client, server, (either_side, trusting))
    assert server.get_extra_info("ssl_object").server_side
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
