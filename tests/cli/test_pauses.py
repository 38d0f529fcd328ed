"""A process that was stopped for a while does not take that time for the other side's silence."""

import signal
import socket
import subprocess
import time

import pytest

from .conftest import wait_for
from .test_bridge import bridge, dial
from .test_channels import reset

pytestmark = pytest.mark.slow

ROW = b"a row of the answer\n"


def talk(write, rows):
    for _ in range(rows):
        write(ROW)
        time.sleep(0.05)


def talk_through_a_pause(write, process):
    """45 rows, of which 30 come while the process is stopped."""
    talk(write, 5)
    process.popen.send_signal(signal.SIGSTOP)
    talk(write, 30)
    process.popen.send_signal(signal.SIGCONT)
    talk(write, 10)


def test_an_answer_is_not_cut_short(start, tmp_path):
    far = bridge(start, f"pty:{tmp_path}/device", "listen://:0")
    near = bridge(start, "listen://:0", far.url)
    with dial(near) as client, open(tmp_path / "device", "r+b", buffering=0) as device:
        client.sendall(b"?")
        client.shutdown(socket.SHUT_WR)
        assert device.read(1) == b"?"
        talk_through_a_pause(device.write, far)
        assert client.recv(9999, socket.MSG_WAITALL) == 45 * ROW


def test_an_abandoned_answer_does_not_go_to_the_next_client(start, tmp_path):
    far = bridge(start, f"pty:{tmp_path}/device", "listen://:0")
    near = bridge(start, "listen://:0", far.url)
    with open(tmp_path / "device", "r+b", buffering=0) as device:
        first = dial(near)
        first.sendall(b"1")
        assert device.read(1) == b"1"
        reset(first)
        far.says("reset by the far bridge")
        with dial(near) as second:
            second.sendall(b"2")
            talk_through_a_pause(device.write, far)
            assert device.read(1) == b"2"
            device.write(b"yours")
            assert second.recv(5, socket.MSG_WAITALL) == b"yours"


def test_a_one_way_stream_is_not_idle(start):
    receiver = start("receive", "-", "listen://:0", "--fec-only", "--idle-timeout", 1)
    sender = start("send", "-", receiver.url, "--fec-only", stdin=subprocess.PIPE, bufsize=0)
    sender.popen.stdin.write(2 * ROW)
    wait_for(lambda: receiver.stdout)
    talk_through_a_pause(sender.popen.stdin.write, receiver)
    sender.popen.stdin.close()
    assert receiver.ends().stdout == 47 * ROW
