import json
import os
import shutil
import signal
import socket
import socketserver
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from pymodbus.client import ModbusSerialClient

from ..support import noise
from .conftest import failure, hamlink, wait_for

NOISE = "--ber", 5e-4, "--drop-bytes", 1e-4

MODBUS_SERVER = """
import sys
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

device = SimDevice(id=1, simdata=[SimData(0, values=[7] * 100, datatype=DataType.REGISTERS)])
StartSerialServer(device, port=sys.argv[1], trace_connect=lambda up: print("up", file=sys.stderr))
"""


@pytest.fixture
def echo_url():
    class Echo(socketserver.BaseRequestHandler):
        def handle(self):
            try:
                while block := self.request.recv(9999):
                    self.request.sendall(block)
                self.request.sendall(b"bye")
            except ConnectionError:
                pass

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Echo) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield "tcp://{}:{}".format(*server.server_address)
        server.shutdown()


def bridge(start, plain, link, *flags):
    process = start("bridge", "--plain", plain, "--link", link, *flags)
    process.says("bridging")
    return process


def dial(process):
    return socket.create_connection(("127.0.0.1", process.port))


def echoes(client, data=b"ping"):
    client.sendall(data)
    return client.recv(len(data), socket.MSG_WAITALL) == data


def talks(process):
    """A whole connection, with a half-close."""
    with dial(process) as client:
        client.sendall(b"hello ")
        client.shutdown(socket.SHUT_WR)
        return client.recv(99, socket.MSG_WAITALL) == b"hello bye"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("medium", ["tcp", "pty"])
def test_curl_and_a_web_server(start, cable, tmp_path, medium):
    (tmp_path / "page").write_bytes(noise(100_000))
    code = "import http.server as h, sys; s = h.ThreadingHTTPServer(('127.0.0.1', 0), "
    code += "h.SimpleHTTPRequestHandler); print('port', s.server_port, file=sys.stderr); "
    web = start("-c", code + "s.serve_forever()", program=[sys.executable], cwd=tmp_path)
    if medium == "tcp":
        far = bridge(start, web.url, "listen://:0")
        lossy = start("lossy", "listen://:0", far.url, "--json", *NOISE)
        near = bridge(start, "listen://:0", lossy.url)
    else:
        lossy, a, b = cable(*NOISE)
        far, near = bridge(start, web.url, b), bridge(start, "listen://:0", a)

    command = ["curl", "-fsS", "--noproxy", "*", f"http://127.0.0.1:{near.port}/page"]
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(subprocess.check_output, [command] * 3)) == [noise(100_000)] * 3
    near.stop(signal.SIGINT)
    far.stop()
    assert json.loads(lossy.stop().stdout)["back"]["bits_flipped"] > 1000


def test_modbus_between_ptys(start, cable, tmp_path):
    lossy, a, b = cable("--ber", 2e-3)
    bridge(start, f"pty:{tmp_path}/client", a)
    bridge(start, f"pty:{tmp_path}/server", b)
    start("-c", MODBUS_SERVER, tmp_path / "server", program=[sys.executable]).says("up")
    with ModbusSerialClient(str(tmp_path / "client"), timeout=30, retries=0) as client:
        assert client.read_holding_registers(0, count=3).registers == [7, 7, 7]
        for i in range(10):
            values = list(noise(60, i))
            client.write_registers(10, values)
            assert client.read_holding_registers(10, count=60).registers == values
    assert json.loads(lossy.stop().stdout)["forward"]["bits_flipped"] > 20


def test_without_channels_a_second_client_waits_its_turn(start, cable, echo_url):
    _, a, b = cable()
    bridge(start, echo_url, b, "--no-channels")
    near = bridge(start, "listen://:0", a)
    with dial(near) as first, dial(near) as second:
        assert echoes(first)
        second.sendall(b"second")
        near.says("waits for its turn")
        assert echoes(first, b"still mine")
        first.shutdown(socket.SHUT_WR)
        assert first.recv(99, socket.MSG_WAITALL) == b"bye"
        assert second.recv(6, socket.MSG_WAITALL) == b"second"


@pytest.mark.slow
def test_it_comes_back_after_a_restart_and_after_an_unplug(start, cable, echo_url):
    lossy, a, b = cable()
    far, near = bridge(start, echo_url, b), bridge(start, "listen://:0", a)
    with dial(near) as client:
        assert echoes(client)
        far.stop(signal.SIGKILL, -signal.SIGKILL)
        far = bridge(start, echo_url, b)
        with pytest.raises(ConnectionResetError):
            client.recv(1)
    near.says("the peer restarted")
    assert talks(near)

    with dial(near) as client:
        assert echoes(client)
        lossy.stop()
        with pytest.raises(ConnectionResetError):
            client.recv(1)
    far.says("no such serial port")
    cable()
    assert talks(near)


def test_a_refusal_at_the_far_end_resets_the_client(start):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        far = bridge(start, "tcp://{}:{}".format(*closed.getsockname()), "listen://:0")
        with (
            dial(bridge(start, "listen://:0", far.url)) as client,
            pytest.raises(ConnectionResetError),
        ):
            client.recv(1)
    far.says("connection refused")


@pytest.mark.parametrize("mode", [[], ["--fec-only"]], ids=["reliable", "fec"])
def test_standard_streams_as_for_a_proxy_command(start, echo_url, mode):
    far = bridge(start, echo_url, "listen://:0", *mode)
    result = hamlink("bridge", "--plain", "-", "--link", far.url, *mode, input=noise(500_000))
    assert (result.stdout, result.stderr) == (noise(500_000) + b"bye", b"")


def test_a_client_of_a_serial_device_gets_its_answer_and_then_the_end(start, tmp_path):
    far = bridge(start, f"pty:{tmp_path}/device", "listen://:0")
    near = bridge(start, "listen://:0", far.url)
    with open(tmp_path / "device", "r+b", buffering=0) as device:
        for _ in range(2):
            with dial(near) as client:
                client.sendall(b"?")
                client.shutdown(socket.SHUT_WR)
                assert device.read(1) == b"?"
                device.write(b"42")
                assert client.recv(99, socket.MSG_WAITALL) == b"42"


def test_swapped_ends_are_named(start, echo_url):
    far = bridge(start, echo_url, "listen://:0")
    with dial(far) as client:
        client.sendall(b"GET / HTTP/1.1\r\n")
    far.says("GET / HTTP.*plain and link ends are swapped")
    near = bridge(start, "listen://:0", far.url)
    assert "echo" in failure("send", __file__, near.url, "--connect-timeout", 0.5)
    near.says("are --plain and --link swapped")


def test_json_lines(start, echo_url):
    far = bridge(start, echo_url, "listen://:0")
    near = bridge(start, "listen://:0", far.url, "--json", "--interval", 0.05)
    with dial(near) as client:
        assert echoes(client)
        wait_for(lambda: b'"status"' in near.stdout)
        client.shutdown(socket.SHUT_WR)
        assert client.recv(99, socket.MSG_WAITALL) == b"bye"
    wait_for(lambda: b'"close"' in near.stdout)
    first, second, *_, last = map(json.loads, near.stop().stdout.splitlines())
    assert (first["event"], last["event"], last["bytes_sent"]) == ("open", "close", 4)
    assert {"sent_per_second", "bit_error_rate", "frames_resent", "code"} <= second.keys()


def test_a_terminal_gets_a_live_table(start, echo_url):
    far = bridge(start, echo_url, "listen://:0")
    master, slave = os.openpty()
    args = "bridge", "--plain", echo_url, "--link", far.url, "--interval", 0.05
    near = start(*args, stderr=slave, env=os.environ | {"TERM": "xterm"})
    shown = b""
    while b"(256,247)" not in shown:
        shown += os.read(master, 9999)
    near.stop()
    os.close(master)
    os.close(slave)
    assert b"bit error rate" in shown


def test_a_late_answer_does_not_go_to_the_next_client(start, tmp_path):
    far = bridge(start, f"pty:{tmp_path}/device", "listen://:0", "--linger", 0.05)
    near = bridge(start, "listen://:0", far.url)
    with open(tmp_path / "device", "r+b", buffering=0) as device:
        with dial(near) as first:
            first.shutdown(socket.SHUT_WR)
            assert first.recv(9) == b""
        device.write(b"late")
        with dial(near) as second:
            far.says("dropped 4 bytes")
            device.write(b"mine")
            assert second.recv(9) == b"mine"


def test_an_idle_connection_can_be_made_to_give_up_the_line(start, cable, echo_url):
    _, a, b = cable()
    bridge(start, echo_url, b)
    near = bridge(start, "listen://:0", a, "--idle-timeout", 0.5)
    with dial(near) as idler:
        assert echoes(idler)
        with pytest.raises(ConnectionResetError):
            idler.recv(1)
    near.says("no data either way for 0.5 s")


@pytest.mark.slow
def test_a_service_that_is_down_is_retried_slowly_and_named_once(start, cable, tmp_path):
    _, a, b = cable()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        far = bridge(start, "tcp://{}:{}".format(*closed.getsockname()), b, "--json")
        bridge(start, f"pty:{tmp_path}/app", a)
        wait_for(lambda: far.stdout.count(b"\n") >= 3)
    first, _, third, *_ = (json.loads(line)["time"] for line in far.stop().stdout.splitlines())
    assert third - first >= 1
    assert far.stderr.count("connection refused") == 1


@pytest.mark.slow
def test_one_way_between_ptys_outlives_a_gap_and_a_restart(start, cable, tmp_path):
    _, a, b = cable("--outage", "/0")
    far = bridge(start, f"pty:{tmp_path}/out", b, "--fec-only", "--interval", 0.05)
    with open(tmp_path / "out", "rb", buffering=0) as out:
        for word in b"1", b"2":
            near = bridge(start, f"pty:{tmp_path}/in", a, "--fec-only")
            with open(tmp_path / "in", "wb", buffering=0) as into:
                into.write(word)
                assert out.read(1) == word
            near.stop()
    far.says("lost 1 frame")
