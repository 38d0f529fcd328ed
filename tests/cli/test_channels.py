"""Real programs through two real bridges."""

import http.server
import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import threading
import time

import pytest

from ..support import noise
from .conftest import failure, hamlink, wait_for
from .test_bridge import NOISE, bridge, dial, echo_url, talks  # noqa: F401


def reset(client):
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_parallel_curl_on_a_keep_alive_server(start, cable, tmp_path):
    together = threading.Barrier(6)

    class Page(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            together.wait(60)
            self.send_response(200)
            self.send_header("Content-Length", "20000")
            self.end_headers()
            self.wfile.write(noise(20_000, int(self.path[1:])))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        _, a, b = cable(*NOISE)
        bridge(start, f"tcp://127.0.0.1:{server.server_port}", b)
        near = bridge(start, "listen://:0", a, "--json")
        parallel = "--parallel", "--parallel-immediate", "--parallel-max", "6"
        urls = f"http://127.0.0.1:{near.port}/[0-11]", "-o", tmp_path / "page#1"
        subprocess.run(["curl", "-fsS", "--noproxy", "*", *parallel, *urls], check=True)
        server.shutdown()
    for i in range(12):
        assert (tmp_path / f"page{i}").read_bytes() == noise(20_000, i)
    assert near.stdout.count(b'"open"') == 6


@pytest.mark.slow
def test_256_clients_at_once(start, cable):
    _, a, b = cable(*NOISE)
    with socket.create_server(("127.0.0.1", 0), backlog=256) as server:
        bridge(start, "tcp://{}:{}".format(*server.getsockname()), b)
        near = bridge(start, "listen://:0", a)
        clients = [dial(near) for _ in range(256)]
        for i, client in enumerate(clients):
            client.sendall(noise(500, i))
        peers = [server.accept()[0] for _ in clients]
        for peer in peers:
            peer.sendall(peer.recv(500, socket.MSG_WAITALL))
        answers = [client.recv(500, socket.MSG_WAITALL) for client in clients]
        for end in clients + peers:
            end.close()
    assert answers == [noise(500, i) for i in range(256)]


def test_names_in_both_directions_and_on_standard_streams(start, echo_url):  # noqa: F811
    far = bridge(start, f"Echo={echo_url}", "listen://:0", "--plain", "back=listen://:0")
    line = "tcp://127.0.0.1:" + far.says(r"link listen://127.0.0.1:(\d+)")[1]
    near = bridge(start, "echo=listen://:0", line, "--plain", f"back={echo_url}")
    assert talks(near)
    assert talks(far)
    assert hamlink("bridge", "--plain", "echo=-", "--link", line, input=b"hi ").stdout == b"hi bye"
    cause = failure("bridge", "--plain", "ssh=-", "--link", line)
    assert "no --plain named ssh; it has echo, back" in cause
    assert talks(far)


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--channels", "--no-channels"])
def test_a_client_that_resets_behind_much_data_has_withdrawn(start, cable, tmp_path, flag):
    _, a, b = cable()
    bridge(start, f"pty:{tmp_path}/device", b, "--linger", 0.1)
    near = bridge(start, "listen://:0", a, flag)
    with open(tmp_path / "device", "r+b", buffering=0) as device, dial(near) as holder:
        holder.sendall(b"1")
        assert device.read(1) == b"1"
        for size, ends in (1, False), (1, True), (150_000, False):
            impatient = dial(near)
            impatient.sendall(bytes(size))
            if ends:
                impatient.shutdown(socket.SHUT_WR)
            time.sleep(0.3)
            reset(impatient)
        wait_for(lambda: near.stderr.count("plain listen") == 1 + 3)
        with dial(near) as patient:
            patient.sendall(b"2")
            holder.shutdown(socket.SHUT_WR)
            assert device.read(1) == b"2"


@pytest.mark.parametrize("twist", [None, "half-close", "the bridge stalls"])
def test_a_request_that_nobody_read_goes_with_its_client(start, tmp_path, twist):
    far = bridge(start, f"pty:{tmp_path}/device", "listen://:0", "--linger", 0.05)
    near = bridge(start, "listen://:0", far.url, "--json", "--interval", 0.05)
    first = dial(near)
    first.sendall(b"stale")
    if twist == "half-close":
        first.shutdown(socket.SHUT_WR)
    wait_for(lambda: b'"bytes_sent": 5' in near.stdout)
    reset(first)
    if twist == "the bridge stalls":  # for longer than the ten lingers that it waits for a port
        far.says("reset by the far bridge")
        far.popen.send_signal(signal.SIGSTOP)
        time.sleep(0.6)
        far.popen.send_signal(signal.SIGCONT)
    far.says("dropped 5 bytes")
    with dial(near) as second, open(tmp_path / "device", "rb") as device:
        second.sendall(b"fresh")
        assert device.read(5) == b"fresh"


def test_max_lag_counts_in_json(start, cable, tmp_path):
    _, a, _ = cable()
    flags = "--fec-only", "--line-baud", 1200, "--max-lag", "100ms", "--json", "--interval", "50ms"
    near = bridge(start, f"pty:{tmp_path}/in", a, *flags)
    wait_for(lambda: near.stdout)
    descriptor = os.open(tmp_path / "in", os.O_WRONLY | os.O_NOCTTY)
    os.write(descriptor, bytes(3000))
    os.close(descriptor)
    wait_for(lambda: b'"bytes_dropped": 1976' in near.stdout)
    last = json.loads(near.stop(signal.SIGINT).stdout.splitlines()[-1])
    assert (last["bytes_sent"], last["bytes_dropped"]) == (1024, 1976)
    assert "dropped 1,976 bytes" in near.stderr


def test_a_client_that_left_before_its_answer_is_reported_in_plain_words(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        far = bridge(start, "tcp://{}:{}".format(*server.getsockname()), "listen://:0")
        near = bridge(start, "listen://:0", far.url)
        dial(near).close()
        with server.accept()[0] as peer:
            assert peer.recv(1) == b""
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)  # the end comes with the data
            peer.sendall(b"late")
        near.says("the program closed without reading everything")


def test_a_killed_bridge_leaves_no_clean_end_and_two_signals_are_one(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        far = bridge(start, "tcp://{}:{}".format(*server.getsockname()), "listen://:0")
        near = bridge(start, "listen://:0", far.url)
        clients = [dial(near) for _ in range(50)]
        peers = [server.accept()[0] for _ in clients]
        near.popen.kill()
        for end in clients + peers:
            with end, pytest.raises(ConnectionResetError):
                end.recv(1)
        near = bridge(start, "listen://:0", far.url)
        ends = [end for _ in range(50) for end in (dial(near), server.accept()[0])]
        near.popen.terminate()
        time.sleep(0.002)
        near.stop()
        for end in ends:
            end.close()


def test_a_living_pty_is_not_taken_over_after_a_chmod(start, tmp_path):
    bridge(start, f"pty:{tmp_path}/device", "listen://:0")
    time.sleep(0.02)
    (tmp_path / "device").chmod(0o600)
    cause = failure("bridge", "--plain", f"pty:{tmp_path}/device", "--link", "listen://:0")
    assert "something else is at that path" in cause
