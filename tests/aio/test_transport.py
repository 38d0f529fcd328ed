"""The contract between a transport and its protocol, on real sockets."""

import asyncio
import socket
from array import array

import pytest

import hamlink
from hamlink import LinkError

from ..support import noise, port_of, until


class Recorder(asyncio.Protocol):
    keep_open = True

    def __init__(self):
        self.events, self.data = [], b""
        self.lost = asyncio.get_running_loop().create_future()

    def connection_made(self, transport):
        self.transport = transport
        self.events.append("made")

    def data_received(self, data):
        assert data
        self.data += data
        if self.events[-1:] != ["data"]:
            self.events.append("data")

    def eof_received(self):
        self.events.append("eof")
        return self.keep_open

    def pause_writing(self):
        self.events.append("pause")

    def resume_writing(self):
        self.events.append("resume")

    def connection_lost(self, exc):
        self.events.append("lost")
        self.lost.set_result(exc)


class Buffered(asyncio.BufferedProtocol):
    def __init__(self, transport):
        self.transport, self.buffer, self.data = transport, array("H", bytes(14)), b""

    def get_buffer(self, sizehint):
        return self.buffer

    def buffer_updated(self, nbytes):
        self.data += self.buffer.tobytes()[:nbytes]
        self.transport.pause_reading()
        asyncio.get_running_loop().call_soon(self.transport.resume_reading)


@pytest.fixture
async def ends(stack, config):
    loop, protocols = asyncio.get_running_loop(), []
    for sock in socket.socketpair():
        _, outer = await loop.create_connection(hamlink.wrap(Recorder, config), sock=sock)
        stack.callback(outer.transport.abort)
        protocols.append(outer.transport.get_protocol())
    return protocols


async def test_the_order_of_events(ends):
    a, b = ends
    b.keep_open = False
    a.transport.write(b"")
    a.transport.writelines([b"one", b"two"])
    a.transport.write_eof()
    a.transport.write_eof()
    with pytest.raises(RuntimeError, match="after write_eof"):
        a.transport.write(b"more")
    assert await b.lost is None
    await until(lambda: "eof" in a.events)
    a.transport.close()
    a.transport.close()
    assert await a.lost is None
    a.transport.abort()
    await asyncio.sleep(0.01)
    assert (b.events, b.data) == (["made", "data", "eof", "lost"], b"onetwo")
    assert a.events == ["made", "eof", "lost"]


async def test_a_mutable_buffer_is_copied(ends):
    a, b = ends
    buffer = bytearray(b"first")
    a.transport.write(memoryview(buffer))
    buffer[:] = b"later"
    await until(lambda: b.data)
    assert b.data == b"first"
    with pytest.raises(TypeError):
        a.transport.write("text")


async def test_a_paused_reader_gets_nothing_and_holds_the_writer_back(ends):
    a, b = ends
    b.transport.pause_reading()
    assert not b.transport.is_reading()
    a.transport.set_write_buffer_limits(high=1000)
    assert a.transport.get_write_buffer_limits() == (250, 1000)
    a.transport.write(noise(3_000_000))
    a.transport.write_eof()
    await until(lambda: b.transport.get_extra_info("hamlink_stats").bytes_received > 100_000)
    await asyncio.sleep(0.1)
    assert (a.events, b.events) == (["made", "pause"], ["made"])
    assert a.transport.get_write_buffer_size() > 1_000_000
    b.transport.resume_reading()
    await until(lambda: "eof" in b.events and "resume" in a.events)
    assert b.data == noise(3_000_000)


async def test_an_error_waits_behind_held_data(ends):
    a, b = ends
    b.transport.pause_reading()
    a.transport.write(b"good")
    await until(lambda: b.transport.get_extra_info("hamlink_stats").bytes_received)
    a.transport.abort()
    await until(b.transport.is_closing)
    await asyncio.sleep(0.02)
    assert b.events == ["made"]
    b.transport.resume_reading()
    assert isinstance(await b.lost, LinkError)
    assert (b.events, b.data) == (["made", "data", "lost"], b"good")


async def test_a_buffered_protocol_can_be_swapped_in(ends):
    a, b = ends
    buffered = Buffered(b.transport)
    b.transport.set_protocol(buffered)
    assert b.transport.get_protocol() is buffered
    a.transport.write(noise(3000))
    await until(lambda: len(buffered.data) == 3000)
    assert (buffered.data, b.data) == (noise(3000), b"")


async def test_a_protocol_that_raises_ends_the_link(ends):
    a, b = ends
    reports = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: reports.append(context))
    b.data = None
    a.transport.write(b"boom")
    assert isinstance(await b.lost, TypeError)
    assert isinstance(await a.lost, LinkError)
    assert len(reports) == 1


async def test_sendfile_goes_through_the_link(ends, tmp_path):
    a, b = ends
    (tmp_path / "file").write_bytes(noise(300_000))
    with open(tmp_path / "file", "rb") as file:
        assert await asyncio.get_running_loop().sendfile(a.transport, file) == 300_000
    await until(lambda: len(b.data) == 300_000)
    assert b.data == noise(300_000)
    assert b.transport.get_extra_info("hamlink_stats").bytes_skipped == 0


async def test_create_connection_and_create_server(stack, config):
    served = Recorder()
    server = await hamlink.create_server(lambda: served, "127.0.0.1", 0, config=config)
    stack.callback(server.close)
    address = "127.0.0.1", port_of(server)
    transport, protocol = await hamlink.create_connection(Recorder, *address, config=config)
    assert transport is protocol.transport
    assert transport.get_extra_info("peername") == address
    assert transport.get_extra_info("no such key", 5) == 5
    served.keep_open = False
    transport.write(b"hello")
    transport.close()
    assert (await protocol.lost, await served.lost, served.data) == (None, None, b"hello")


async def test_a_failed_handshake_makes_no_protocol(stack):
    server = await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0)
    stack.callback(server.close)
    with pytest.raises(LinkError):
        await hamlink.create_connection(pytest.fail, "127.0.0.1", port_of(server))


@pytest.mark.parametrize("backlog", [0, 100_000])
async def test_sendfile_leaves_pause_and_resume_in_turn(ends, tmp_path, backlog):
    a, b = ends
    b.transport.pause_reading()
    a.transport.set_write_buffer_limits(high=1000)
    a.transport.write(bytes(backlog))
    (tmp_path / "file").write_bytes(noise(10_000))
    with open(tmp_path / "file", "rb") as file:
        await asyncio.get_running_loop().sendfile(a.transport, file)
    b.transport.resume_reading()
    await until(lambda: len(b.data) == backlog + 10_000 and not a.transport.get_write_buffer_size())
    await asyncio.sleep(0.01)
    calls = a.events[1:]
    assert calls == ["pause", "resume"] * (len(calls) // 2)
