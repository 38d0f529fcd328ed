"""A command succeeds only when its bytes have left, however slow or held up the far side is."""

import asyncio
import json
import os
import socket
import subprocess
import termios
import time
import tty
from contextlib import suppress

import pytest

from hamlink import FrameDecoder
from hamlink.aio import blocking
from hamlink.aio.queues import raise_if_reset
from hamlink.endpoints.tcp import Dial
from hamlink.transfer import outputs

from ..support import noise
from .conftest import hamlink, wait_for
from .test_bridge import bridge, dial

DATA = noise(20_000)


def read_slowly(descriptor, count, seconds):
    data = b""
    while len(data) < count:
        time.sleep(seconds / 40)
        data += (block := os.read(descriptor, min(count - len(data), count // 40)))
        assert block, f"the port closed after {len(data)} bytes"
    return data


@pytest.fixture(params=["pty", "serial"])
def slow_port(request, tmp_path):
    """An endpoint, and a function that reads it. For 1.5 s the device takes nothing at all."""
    if request.param == "pty":
        path, opened = tmp_path / "port", []

        def device():
            wait_for(path.exists)
            opened.append(os.open(path, os.O_RDWR | os.O_NOCTTY))
            time.sleep(1.5)
            return opened[0]

        yield f"pty:{path}", device
    else:
        opened = master, slave = os.openpty()
        tty.setraw(slave)
        termios.tcflow(slave, termios.TCOOFF)  # as when CTS is low

        def device():
            time.sleep(1.5)
            termios.tcflow(slave, termios.TCOON)
            return master

        yield f"serial://{os.ttyname(slave)}?baud=4000000", device
    for descriptor in opened:
        os.close(descriptor)


@pytest.mark.parametrize("mode", [[], ["--fec-only"]], ids=["reliable", "fec"])
@pytest.mark.slow
def test_a_bridge_ends_only_when_its_plain_port_has_everything(start, slow_port, tmp_path, mode):
    (tmp_path / "data").write_bytes(DATA)
    port, device = slow_port
    near, far = socket.socketpair()
    with near, far, open(tmp_path / "data", "rb") as data:
        args = "--plain", port, "--link", "-", "--linger", 0.05, *mode
        receiver = start("bridge", *args, stdin=far, stdout=far)
        relay = start("lossy", "listen://:0", "-", stdin=near, stdout=near)
        sender = start("bridge", "--plain", "-", "--link", relay.url, *mode, stdin=data)
    assert read_slowly(device(), len(DATA), 0.5) == DATA
    receiver.ends()
    sender.ends()


@pytest.mark.slow
def test_linger_begins_when_the_request_has_left(start, slow_port):
    port, device = slow_port
    far = bridge(start, port, "listen://:0", "--linger", 0.8)
    with dial(bridge(start, "listen://:0", far.url)) as client:
        client.sendall(DATA)
        client.shutdown(socket.SHUT_WR)
        descriptor = device()
        assert read_slowly(descriptor, len(DATA), 0.5) == DATA
        os.write(descriptor, b"OK")
        assert client.recv(9, socket.MSG_WAITALL) == b"OK"


def test_a_one_way_send_ends_only_when_the_port_has_everything(start, slow_port, tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    port, device = slow_port
    sender = start("send", tmp_path / "data", port, "--fec-only")
    descriptor, decoder, frames = device(), FrameDecoder(), []
    assert sender.popen.poll() is None
    while not frames or frames[-1].payload[0] != 3:  # the end packet
        frames += decoder.feed(os.read(descriptor, 4096))
    sender.ends()
    assert DATA in b"".join(frame.payload[9:] for frame in frames)


@pytest.mark.slow
def test_lossy_ends_only_when_its_port_has_everything(start, slow_port):
    port, device = slow_port
    lossy = start("lossy", "listen://:0", port, "--once", "--json")
    with dial(lossy) as client:
        client.sendall(DATA)
    assert read_slowly(device(), len(DATA), 0.5) == DATA
    assert json.loads(lossy.ends().stdout)["forward"]["bytes_out"] == len(DATA)


@pytest.mark.slow
def test_lossy_counts_what_a_port_was_left_with(start, tmp_path):
    lossy = start("lossy", "listen://:0", f"pty:{tmp_path}/port", "--once", "--json")
    with dial(lossy) as client:
        client.sendall(b"unread")
    forward = json.loads(lossy.ends().stdout)["forward"]
    assert (forward["bytes_out"], forward["bytes_dropped"]) == (0, 6)


@pytest.mark.slow
def test_a_bridge_says_what_it_waits_for_and_what_it_leaves(start, tmp_path):
    far = bridge(start, f"pty:{tmp_path}/port", "listen://:0")
    with dial(bridge(start, "listen://:0", far.url)) as client:
        client.sendall(b"unread")
        far.says("waiting for pty:.*is not being read")
        far.stop().says("did not take at least 6 bytes")


def test_a_bridge_fails_if_its_tcp_peer_left_without_the_last_bytes(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        near, far = socket.socketpair()
        with near, far:
            url = "tcp://{}:{}".format(*server.getsockname())
            receiver = start("bridge", "--plain", url, "--link", "-", stdin=far, stdout=far)
            relay = start("lossy", "listen://:0", "-", stdin=near, stdout=near)
        sender = start("bridge", "--plain", "-", "--link", relay.url, stdin=subprocess.PIPE)
        with server.accept()[0] as peer:
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            peer.shutdown(socket.SHUT_WR)
            sender.popen.stdin.write(bytes(400_000))
            sender.popen.stdin.close()
            peer.recv(1)
            time.sleep(0.5)
    receiver.ends(1)


def test_output_to_a_terminal_is_waited_for(monkeypatch):
    queue = [0, 100, 4000]
    monkeypatch.setattr(blocking, "kernel_queue", lambda _: queue.pop())
    master, slave = os.openpty()
    with outputs.writing(os.ttyname(slave)):
        assert len(queue) == 3
    os.close(master)
    os.close(slave)
    assert not queue


def test_a_reply_that_its_program_left_unread_does_not_hold_up_the_next(start, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        far = bridge(start, "tcp://{}:{}".format(*server.getsockname()), "listen://:0")
        near = bridge(start, f"pty:{tmp_path}/port", far.url, "--linger", 0.05, "--json")
        with open(tmp_path / "port", "r+b", buffering=0) as port:
            for count, request in enumerate([b"1", b"2"], 1):
                with server.accept()[0] as client:
                    # What the port says between two connections is dropped.
                    wait_for(lambda count=count: near.stdout.count(b'"open"') >= count)
                    port.write(request)
                    assert client.recv(9) == request
                    client.sendall(b"unread")


def test_a_slow_device_does_not_cost_a_one_way_bridge_the_next_stream(start, cable, tmp_path):
    _, _, b = cable()
    args = f"pty:{tmp_path}/port", b, "--fec-only", "--linger", 0.05, "--json"
    far = bridge(start, *args)
    for count, message in enumerate([b"first", b"second"], 1):
        hamlink("encode", "-", tmp_path / "ttyA", input=message)
        wait_for(lambda count=count: far.stdout.count(b'"open"') > count)
    with open(tmp_path / "port", "rb") as port:
        assert port.read(11) == b"firstsecond"


@pytest.mark.slow
def test_a_serial_port_is_given_the_time_that_its_rate_needs(start):
    master, slave = os.openpty()  # which hides its queue, as a USB adapter does
    port = f"serial://{os.ttyname(slave)}?baud=57600"
    far = bridge(start, port, "listen://:0", "--linger", 0.5, "--idle-timeout", 1)
    with dial(bridge(start, "listen://:0", far.url)) as client:
        client.sendall(DATA[:12_000])
        client.shutdown(socket.SHUT_WR)
        assert read_slowly(master, 12_000, 1.8) == DATA[:12_000]
        os.write(master, b"OK")
        assert client.recv(9, socket.MSG_WAITALL) == b"OK"
    os.write(master, b"late")
    time.sleep(0.2)
    far.stop().says("dropped 4 bytes")
    os.close(master)
    os.close(slave)


async def test_a_peer_that_left_with_everything_may_refuse_the_end_mark():
    with socket.create_server(("127.0.0.1", 0)) as server:
        endpoint = Dial("peer", *server.getsockname())
        reader, writer = await endpoint.plain_streams()
        with server.accept()[0] as peer:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_LINGER2, -1)  # forget it at once
        assert await reader.read() == b""
        await asyncio.sleep(0.1)
        with suppress(OSError):
            writer.write_eof()
        await asyncio.sleep(0.01)
        await endpoint.flush(writer)
        with pytest.raises(OSError, match=r"reset|pipe"):
            raise_if_reset(writer.transport)
        writer.close()


def test_lossy_on_a_standard_stream_fails_when_its_peer_resets(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        lossy = start(
            "lossy", "-", "tcp://{}:{}".format(*server.getsockname()), stdin=subprocess.PIPE
        )
        with server.accept()[0] as peer:
            lossy.popen.stdin.write(DATA)
            lossy.popen.stdin.close()
            peer.recv(1)
    lossy.ends(1).says("may not have read everything")
