"""How links end on the different transports that can lie beneath them."""

import asyncio
import os
import socket

import pytest

import hamlink
from hamlink import DataLossError, LinkConfig, LinkError, LinkTimeoutError

from ..support import close, noise, port_of, send, until
from .test_streams import FEC, bare_server
from .test_transport import Recorder


async def pair(stack, config, server_tls=None, client_tls=None):
    accepted = asyncio.Queue()
    server = await hamlink.start_server(
        lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0, config=config, ssl=server_tls
    )
    stack.callback(server.close)
    address = "127.0.0.1", port_of(server)
    return await hamlink.open_connection(
        *address, config=config, ssl=client_tls
    ), await accepted.get()


async def test_half_close_works_over_tls(stack, config, tls):
    (a_reader, a_writer), (b_reader, b_writer) = await pair(stack, config, *tls)
    await send(a_writer, b"question")
    assert await b_reader.read() == b"question"
    await asyncio.sleep(0.02)
    await send(b_writer, b"answer")
    assert await a_reader.read() == b"answer"
    await close(a_writer, b_writer)


@pytest.mark.slow
async def test_a_frozen_peer_under_tls_does_not_hold_up_the_error(stack, tls):
    (reader, writer), (_, far_writer) = await pair(stack, LinkConfig(peer_timeout=0.3), *tls)
    far_socket = far_writer.transport._line._ssl_protocol._transport
    far_socket.pause_reading()
    far_socket.write = lambda data: None  # a peer that is only deaf would poll, and then abort
    writer.write(b"hello?")
    await until(writer.is_closing)
    with pytest.raises(LinkTimeoutError):
        await writer.drain()
    async with asyncio.timeout(20):  # TLS alone would wait for 30 s
        with pytest.raises(LinkError):
            await reader.read()
    await asyncio.gather(far_writer.wait_closed(), return_exceptions=True)


async def test_a_clean_close_survives_a_slow_reader_that_speaks_late(stack):
    (_, writer), (far_reader, far_writer) = await pair(stack, FEC)
    writer.write(noise(1_500_000))
    closing = asyncio.create_task(close(writer))
    await asyncio.sleep(1.5)  # longer than the sender lingers for an answer
    far_writer.write_eof()
    await asyncio.sleep(0.05)
    assert await far_reader.read() == noise(1_500_000)
    await asyncio.gather(closing, close(far_writer))


async def test_a_close_after_the_peer_has_left_is_clean(config):
    (a_reader, a_writer), (b_reader, b_writer) = await asyncio.gather(
        *(hamlink.open_connection(sock=sock, config=config) for sock in socket.socketpair())
    )
    a_writer.write(b"question")
    assert await b_reader.readexactly(8) == b"question"
    b_writer.write(b"answer")
    await close(b_writer)
    assert await a_reader.read() == b"answer"
    await close(a_writer)


async def test_a_write_after_the_peer_has_left_fails_the_close(stack, config):
    (reader, writer), (_, far_writer) = await pair(stack, config)
    await close(far_writer)
    assert await reader.read() == b""
    writer.write(b"too late")
    with pytest.raises(LinkError):
        await close(writer)


async def test_a_sender_carries_on_when_the_return_path_is_shut(stack):
    capture = asyncio.get_running_loop().create_future()

    async def one_way(reader, writer):
        writer.write_eof()
        capture.set_result(await reader.read())

    port = await bare_server(stack, one_way)
    _, writer = await hamlink.open_connection("127.0.0.1", port, config=FEC)
    writer.write(b"first")
    await asyncio.sleep(1)
    writer.write(b"second")
    await close(writer)
    assert (
        b"".join(f.payload[9:] for f in hamlink.FrameDecoder().feed(await capture))
        == b"firstsecond"
    )


@pytest.mark.parametrize("request_bytes", [b"", b"anyone?"])
async def test_a_peer_that_leaves_without_a_word_is_an_error(stack, request_bytes):
    async def leave(reader, _):
        await reader.read(999 * len(request_bytes))

    port = await bare_server(stack, leave)
    reader, writer = await hamlink.open_connection("127.0.0.1", port, config=FEC)
    writer.write(request_bytes)
    with pytest.raises(LinkError if request_bytes else DataLossError):
        await reader.read()


async def test_one_way_over_a_pipe():
    loop, (out, into) = asyncio.get_running_loop(), os.pipe()
    factory = hamlink.wrap(Recorder, FEC)
    _, reading = await loop.connect_read_pipe(factory, os.fdopen(out, "rb"))
    _, writing = await loop.connect_write_pipe(factory, os.fdopen(into, "wb"))
    sender, receiver = writing.transport.get_protocol(), reading.transport.get_protocol()
    receiver.keep_open = False
    sender.transport.write(noise(300_000))
    sender.transport.close()
    assert (await receiver.lost, receiver.data) == (None, noise(300_000))
    assert await sender.lost is None
