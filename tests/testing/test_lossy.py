"""The loopback with a baud rate, on real sockets and ptys."""

import asyncio
import os
import socket
import sys
from contextlib import ExitStack, asynccontextmanager

import pytest
import uvloop

from hamlink.testing import Channel, Modem, lossy_ptys, lossy_tcp

from ..support import fill, noise, now, until

KERNEL_BYTES = 30_000  # Linux keeps about 20 kB in front of a pty


@asynccontextmanager
async def tcp(channel):
    """The loopback, and the descriptors at its two ends."""
    loop = asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as server, socket.socket() as client:
        for sock in server, client:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            sock.setblocking(False)
        with ExitStack() as stack:
            async with lossy_tcp(*server.getsockname(), channel) as line:
                await loop.sock_connect(client, ("127.0.0.1", line.port))
                peer = stack.enter_context((await loop.sock_accept(server))[0])
                yield line, client.fileno(), peer.fileno()


@asynccontextmanager
async def ptys(channel):
    with ExitStack() as stack:
        async with lossy_ptys(channel) as line:
            ends = [os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK) for path in line.paths]
            for end in ends:
                stack.callback(os.close, end)
            yield line, *ends


async def read(descriptor, count):
    data = b""
    while len(data) < count:
        try:
            data += (block := os.read(descriptor, count - len(data)))
            assert block, f"it ended after {len(data)} bytes"
        except BlockingIOError:
            await asyncio.sleep(0.005)
    return data


@pytest.mark.skipif(sys.platform != "linux", reason="the bound is for Linux's buffers")
@pytest.mark.parametrize(
    ("line", "run"),
    [(tcp, asyncio.run), (ptys, asyncio.run), (tcp, uvloop.run)],
    ids=["tcp", "ptys", "tcp-uvloop"],
)
def test_both_senders_are_held_back(line, run):
    async def main():
        began, taken = now(), [0, 0]
        async with line(Channel(baud=9600)) as (_, *ends):
            for _ in range(30):
                taken = [count + fill(end) for count, end in zip(taken, ends, strict=True)]
                await asyncio.sleep(0.01)
        return max(taken) - 960 * (now() - began)

    assert 0 < run(main()) < KERNEL_BYTES


@pytest.mark.parametrize("line", [tcp, ptys])
async def test_what_waits_in_the_kernel_at_the_end_counts_as_dropped(line):
    async with line(Channel(baud=300)) as (loopback, a, _):
        assert os.write(a, bytes(500)) == 500
        await until(lambda: loopback.forward.bytes_out)
    injected = loopback.forward
    assert injected.bytes_in == injected.bytes_out + injected.bytes_dropped == 500


async def test_a_modem_still_takes_everything():
    async with ptys(Channel(baud=300, buffer_bytes=10)) as (loopback, a, _):
        taken = 0
        while taken < 200_000:  # two hours' worth
            taken += fill(a)
            await asyncio.sleep(0.005)
    assert loopback.forward.bytes_dropped > taken - KERNEL_BYTES


async def test_a_program_may_close_its_pty_before_the_line_has_its_bytes():
    async with lossy_ptys(Channel(baud=230400)) as line:
        a, b = (os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK) for path in line.paths)
        with open(b, "rb", 0):
            with open(a, "wb", 0) as port:
                count = port.write(noise(8000))
            assert await read(b, count) == noise(8000)[:count]


async def test_a_half_close_follows_the_bytes_that_were_held_back():
    async with tcp(Channel(baud=230400)) as (_, a, b):
        with socket.socket(fileno=os.dup(a)) as client, socket.socket(fileno=os.dup(b)) as peer:
            loop = asyncio.get_running_loop()
            client.setblocking(False)
            peer.setblocking(False)
            await loop.sock_sendall(client, noise(12_000))
            client.shutdown(socket.SHUT_WR)
            assert await read(b, 12_000) == noise(12_000)
            assert await loop.sock_recv(peer, 1) == b""
            peer.send(b"OK")
            assert await read(a, 2) == b"OK"


@pytest.mark.skipif(sys.platform != "linux", reason="others discard what came before a reset")
async def test_what_came_before_a_reset_is_carried_though_a_write_finds_the_reset():
    async with tcp(Channel(baud=9600)) as (loopback, a, b):
        os.write(a, noise(500))
        first = await read(b, 1)
        with open(os.devnull) as nothing:
            os.dup2(nothing.fileno(), a)  # closes the socket, so what is sent to it is refused
        os.write(b, bytes(200))
        await until(lambda: loopback.forward.bytes_in == 500)
        assert first + await read(b, 499) == noise(500)


async def test_a_refused_connection_is_passed_on():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        async with lossy_tcp(*closed.getsockname(), Channel(baud=9600)) as line:
            reader, writer = await asyncio.open_connection("127.0.0.1", line.port)
            with pytest.raises(ConnectionResetError):
                await reader.read()
            writer.close()


@pytest.mark.parametrize("line", [tcp, ptys])
async def test_a_modem_in_real_time_overflows_and_takes_its_time(line):
    modem = Modem(20_000, packet_bytes=100, buffer_bytes=200, key_up_seconds=0.05)
    async with line(Channel(baud=100_000, modem=modem)) as (loopback, a, b):
        began = now()
        assert os.write(a, noise(400)) == 400
        assert await read(b, 300) == noise(400)[:300]
        assert now() - began > 0.3
        assert (loopback.forward.bytes_out, loopback.forward.bytes_dropped) == (300, 100)


@pytest.mark.skipif(sys.platform != "linux", reason="the bound is for Linux's buffers")
@pytest.mark.parametrize("line", [tcp, ptys])
async def test_the_port_of_a_modem_holds_a_sender_back(line):
    async with line(Channel(baud=9600, modem=Modem(1e6))) as (_, a, _):
        began, taken = now(), 0
        for _ in range(20):
            taken += fill(a)
            await asyncio.sleep(0.01)
        assert 0 < taken - 960 * (now() - began) < KERNEL_BYTES
