import asyncio
import contextlib

import pytest

import hamlink
from hamlink import DataLossError, HandshakeError, LinkConfig, LinkError
from hamlink.testing import BitFlips, Channel, DropAt, connect, virtual_time

from ..support import close, noise, port_of, read_until_error, send, stats, until

FEC = LinkConfig(reliable=False)


async def test_a_transfer_each_way_with_half_close(streams, config):
    (a_reader, a_writer), (b_reader, b_writer), line = await streams(
        config, Channel(BitFlips(1e-5))
    )
    _, received = await asyncio.gather(send(a_writer, noise(200_000)), b_reader.read())
    assert received == noise(200_000)
    await send(b_writer, b"thanks")
    assert await a_reader.read() == b"thanks"
    await close(a_writer, b_writer)
    counted = stats(b_writer)
    assert counted.bits_corrected + counted.marker_errors == line.forward.bits_flipped > 5


async def test_heavy_noise(streams):
    (_, a_writer), (b_reader, b_writer), _ = await streams(LinkConfig(), Channel(BitFlips(1e-2)))
    _, received = await asyncio.gather(send(a_writer, noise(20_000)), b_reader.read())
    assert received == noise(20_000)
    await close(a_writer, b_writer)


async def test_a_gap_is_raised_after_the_good_bytes(streams):
    (_, a_writer), (b_reader, b_writer), _ = await streams(FEC, Channel(DropAt(2500, 500)))
    a_writer.write(noise(5000))
    await until(b_writer.is_closing)
    assert (await read_until_error(b_reader, DataLossError))[0] == noise(5000)[:2048]


async def test_close_delivers_what_is_queued(streams, config):
    (_, a_writer), (b_reader, _), _ = await streams(config)
    a_writer.write(noise(300_000))
    _, received = await asyncio.gather(close(a_writer), b_reader.read())
    assert received == noise(300_000)


async def test_abort_is_no_clean_end(streams, config):
    (_, a_writer), (b_reader, _), _ = await streams(config)
    a_writer.write(b"sent")
    assert await b_reader.readexactly(4) == b"sent"
    a_writer.write(b"discarded")
    a_writer.transport.abort()
    assert (await read_until_error(b_reader, LinkError))[0] == b""


@pytest.mark.parametrize(
    "read",
    [
        lambda reader: reader.read(),
        lambda reader: reader.readexactly(9999),
        lambda reader: reader.readline(),
        lambda reader: reader.readuntil(b"!"),
    ],
)
@virtual_time
async def test_a_read_that_runs_into_an_error_leaves_the_good_bytes(read):
    async with connect(Channel(DropAt(2500, 500)), config=FEC) as pair:
        pair.a.writer.write(b"line\n" + b"x" * 5000)
        assert await pair.b.reader.readline() == b"line\n"
        with pytest.raises(DataLossError):
            await read(pair.b.reader)
        assert await pair.b.reader.read(9999) == b"x" * 2043
        assert not pair.b.reader.at_eof()


async def bare_server(stack, handler):
    async def handle(reader, writer):
        await handler(reader, writer)
        writer.close()

    server = await asyncio.start_server(handle, "127.0.0.1", 0)
    stack.callback(server.close)
    return port_of(server)


async def test_a_server_that_is_not_hamlink(stack):
    async def web_server(reader, writer):
        await reader.read(1)
        writer.write(b"HTTP/1.1 400 Bad Request\r\n")

    with pytest.raises(HandshakeError, match=r"HTTP/1\.1 400.*not hamlink"):
        await hamlink.open_connection("127.0.0.1", await bare_server(stack, web_server))


async def test_a_flood_of_garbage_does_not_put_off_the_timeout(stack):
    async def flood(_, writer):
        with contextlib.suppress(ConnectionError):
            for _ in range(100_000):
                writer.write(bytes(10))
                await writer.drain()
                await asyncio.sleep(0)
            ran_dry.append(True)

    ran_dry, config = [], LinkConfig(connect_timeout=0.05)
    with pytest.raises(HandshakeError, match="check the baud rate"):
        await hamlink.open_connection("127.0.0.1", await bare_server(stack, flood), config=config)
    assert not ran_dry
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})


@pytest.mark.parametrize("on_loss", ["error", "skip"])
async def test_a_socket_that_closes_before_the_end_of_the_stream(stack, on_loss):
    async def dying_sender(_, writer):
        writer.write(hamlink.FrameEncoder().encode(b"\x02ABCD\0\0\0\0" + b"some"))

    config = LinkConfig(reliable=False, on_loss=on_loss)
    port = await bare_server(stack, dying_sender)
    reader, writer = await hamlink.open_connection("127.0.0.1", port, config=config)
    stack.callback(lambda: writer.transport.abort())
    if on_loss == "skip":
        assert await reader.read() == b"some"
    else:
        received, error = await read_until_error(reader, DataLossError)
        assert (received, "end of the stream is missing" in str(error)) == (b"some", True)
    assert stats(writer).frames_lost == 1


async def test_a_reliable_client_and_an_fec_only_server(stack):
    errors = asyncio.Queue()

    async def handle(reader, _):
        errors.put_nowait((await read_until_error(reader, HandshakeError))[1])

    server = await hamlink.start_server(handle, "127.0.0.1", 0, config=FEC)
    stack.callback(server.close)
    with pytest.raises(HandshakeError, match="peer is FEC-only"):
        await hamlink.open_connection("127.0.0.1", port_of(server))
    assert "peer runs a reliable link" in str(await errors.get())


async def test_a_server_may_close_at_once(stack, config):
    server = await hamlink.start_server(lambda _, w: w.close(), "127.0.0.1", 0, config=config)
    stack.callback(server.close)
    reader, writer = await hamlink.open_connection("127.0.0.1", port_of(server), config=config)
    assert await reader.read() == b""
    await close(writer)


@pytest.mark.parametrize("when", ["at once", "midway"])
@pytest.mark.parametrize("how", ["raises", "raises after close", "is cancelled"])
async def test_a_callback_that_fails_gives_the_client_an_error(stack, config, how, when):
    reports = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: reports.append(context))

    async def handler(reader, writer):
        writer.write(b"first half")
        if when == "midway":
            await reader.readexactly(2)
        if how == "raises after close":
            writer.close()
        if how == "is cancelled":
            asyncio.current_task().cancel()
            await asyncio.sleep(1)
        raise OSError("the disk failed")

    server = await hamlink.start_server(handler, "127.0.0.1", 0, config=config)
    stack.callback(server.close)
    reader, writer = await hamlink.open_connection("127.0.0.1", port_of(server), config=config)
    writer.write(b"go")
    received, _ = await read_until_error(reader, LinkError)
    assert b"first half".startswith(received)
    assert [type(report["exception"]) for report in reports] == [OSError] * (how != "is cancelled")


@pytest.mark.parametrize("how", ["plain function", "task that never began"])
async def test_a_callback_that_fails_before_it_can_wait(stack, how):
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    others = asyncio.all_tasks()

    def cancel():
        for task in asyncio.all_tasks() - others:
            if task.get_coro().__name__ == "serve":
                task.cancel()

    def handler(reader, writer):
        if how == "plain function":
            raise ValueError
        asyncio.get_running_loop().call_soon(cancel)
        return asyncio.sleep(99)

    server = await hamlink.start_server(handler, "127.0.0.1", 0)
    stack.callback(server.close)
    reader, _writer = await hamlink.open_connection("127.0.0.1", port_of(server))
    assert "aborted" in str((await read_until_error(reader, LinkError))[1])


@virtual_time
async def test_a_cancelled_wait_for_the_close_can_be_taken_up_again():
    async with connect(Channel(baud=9600)) as pair:
        pair.a.writer.write(noise(20_000))
        pair.a.writer.close()
        patient = asyncio.create_task(pair.a.writer.wait_closed())
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(pair.a.writer.wait_closed(), 5)
        await asyncio.gather(patient, pair.a.writer.wait_closed())
        assert pair.b.stats.bytes_received == 20_000
