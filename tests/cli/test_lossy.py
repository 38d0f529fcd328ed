"""`hamlink lossy` as a UART: its pace on each kind of endpoint, and its noise."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import tty
from contextlib import ExitStack
from dataclasses import replace

import pytest

from hamlink.cli.group import cli
from hamlink.testing import BitFlips, Channel, Fades, Injector, Modem, UartNoise, UsbAdapter, preset
from hamlink.testing.presets import PRESETS

from ..support import fill, noise
from .test_bridge import dial

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it counts on Linux's buffers")

KERNEL_BYTES = {"pty": 30_000, "serial": 30_000, "listen": 15_000, "tcp": 15_000, "-": 75_000}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def open_pty(stack):
    def open_pty(path):
        stack.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_NOCTTY))
        return descriptor

    return open_pty


@pytest.fixture
def line(start, stack, open_pty, tmp_path):
    """Start a line from an endpoint of some kind to a pty. Returns it, and their descriptors."""

    def line(kind, *flags):
        def begin(endpoint, **options):
            lossy = start("lossy", endpoint, f"pty:{tmp_path}/b", "--json", *flags, **options)
            lossy.says("relaying")
            return lossy

        if kind == "pty":
            lossy, a = begin(f"pty:{tmp_path}/a"), open_pty(tmp_path / "a")
        elif kind == "serial":
            a, slave = os.openpty()
            stack.callback(os.close, a)
            stack.callback(os.close, slave)
            tty.setraw(slave)
            lossy = begin(os.ttyname(slave))
        elif kind == "-":
            lossy = begin("-", stdin=subprocess.PIPE)
            a = lossy.popen.stdin.fileno()
        else:
            if kind == "listen":
                sock = dial(lossy := begin("listen://:0"))
            else:
                server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                lossy = begin("tcp://{}:{}".format(*server.getsockname()))
                sock = server.accept()[0]
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            a = stack.enter_context(sock).fileno()
        return lossy, a, open_pty(tmp_path / "b")

    return line


def report(lossy):
    return json.loads(lossy.stdout or lossy.stderr[lossy.stderr.index("{") :])


def overfill(descriptor):
    """By how many bytes it takes more than a line of 9600 baud has carried."""
    os.set_blocking(descriptor, False)
    began, taken = time.monotonic(), 0
    for _ in range(30):
        taken += fill(descriptor)
        time.sleep(0.01)
    return taken - 960 * (time.monotonic() - began)


@pytest.mark.parametrize("kind", KERNEL_BYTES)
def test_the_sender_is_held_back(line, kind):
    _, a, _ = line(kind, "--line-baud", "9600/")
    assert 0 < overfill(a) < KERNEL_BYTES[kind]


def test_a_port_is_held_back_while_it_has_no_connection_and_counted(start, open_pty, tmp_path):
    lossy = start("lossy", "listen://:0", f"pty:{tmp_path}/b", "--line-baud", "/9600", "--json")
    lossy.says("relaying")
    port = open_pty(tmp_path / "b")
    excess = overfill(port)
    assert excess < KERNEL_BYTES["pty"]
    back = report(lossy.stop())["back"]
    assert back["bytes_in"] == back["bytes_dropped"] > excess


@pytest.mark.parametrize("kind", KERNEL_BYTES)
def test_ctrl_c_counts_what_was_held_back(line, kind):
    lossy, a, b = line(kind, "--line-baud", 300)
    assert os.write(a, b"x" * 500) == 500
    assert os.read(b, 1) == b"x"
    forward = report(lossy.stop(signal.SIGINT))["forward"]
    assert forward["bytes_in"] == forward["bytes_out"] + forward["bytes_dropped"]
    # Standard input outlives the command, and keeps what was not read.
    assert 0 < forward["bytes_in"] <= 500 if kind == "-" else forward["bytes_in"] == 500


def test_the_end_of_standard_input_follows_all_its_bytes(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = "tcp://{}:{}".format(*server.getsockname())
        lossy = start("lossy", "-", url, "--line-baud", 921600, "--json", stdin=subprocess.PIPE)
        with server.accept()[0] as peer:
            lossy.popen.stdin.write(noise(40_000))
            lossy.popen.stdin.close()
            assert peer.recv(50_000, socket.MSG_WAITALL) == noise(40_000)
    forward = report(lossy.ends())["forward"]
    assert (forward["bytes_in"], forward["bytes_dropped"]) == (40_000, 0)


@pytest.mark.slow
def test_a_port_may_finish_an_answer_that_the_line_holds_back(start, open_pty, tmp_path):
    answer = noise(60_000)  # 2.6 s, where a silent port is closed after one
    lossy = start("lossy", "listen://:0", f"pty:{tmp_path}/b", "--line-baud", 230400, "--once")
    with dial(lossy) as client:
        client.sendall(b"?")
        lossy.says("relaying")
        port = open_pty(tmp_path / "b")
        assert os.read(port, 1) == b"?"
        os.write(port, answer[:8000])
        client.shutdown(socket.SHUT_WR)
        assert os.write(port, answer[8000:]) == len(answer) - 8000
        assert client.makefile("rb").read() == answer
    lossy.ends()


@pytest.mark.slow
def test_a_port_that_never_stops_is_closed_all_the_same(start, open_pty, tmp_path):
    lossy = start("lossy", "listen://:0", f"pty:{tmp_path}/b", "--line-baud", 460800, "--once")
    with dial(lossy) as client:
        lossy.says("relaying")
        start("yes", program=["env"], stdout=open_pty(tmp_path / "b"))
        assert client.recv(1) == b"y"
        client.shutdown(socket.SHUT_WR)
        assert len(client.makefile("rb").read()) > 1 << 16
    lossy.ends()


def test_uart_noise_is_the_fault_of_that_name_and_can_go_one_way(start):
    data, injector = noise(5000), Injector(Channel(BitFlips(1e-3), UartNoise(0.01), seed=3))
    expected = injector.apply(data) + injector.idle()
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = "tcp://{}:{}".format(*server.getsockname())
        faults = "--uart-noise", "0.01/", "--ber", "1e-3/", "--seed", 3
        lossy = start("lossy", "listen://:0", url, *faults, "--once", "--json")
        with dial(lossy) as client, server.accept()[0] as peer:
            for source, sink, heard in (client, peer, expected), (peer, client, data):
                source.sendall(data)
                source.shutdown(socket.SHUT_WR)
                assert sink.recv(9999, socket.MSG_WAITALL) == heard
    assert len(expected) < len(data)
    assert report(lossy.ends())["forward"] == injector.injected.as_dict()


@pytest.fixture
def relay_for(monkeypatch):
    """Return the forward channel, the back one and `half_duplex` that some flags ask for."""
    made = []
    monkeypatch.setattr("hamlink.cli.commands.lossy.Relay", lambda *args: made.append(args[:3]))
    monkeypatch.setattr("hamlink.cli.commands.lossy._Loopback.main", lambda it, _: it._new_relay())
    monkeypatch.setattr("hamlink.cli.commands.lossy.serve", lambda _: None)

    def relay_for(flags):
        cli.main(["lossy", "listen://:0", "listen://:0", *flags.split()], standalone_mode=False)
        return made.pop()

    return relay_for


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_the_librarys(name, relay_for):
    channel = preset(name, BitFlips(1e-4), seed=3)
    expected = channel, channel, channel.modem.half_duplex
    assert relay_for(f"--preset {name} --ber 1e-4 --seed 3") == expected


def test_flags_describe_equipment(relay_for):
    forward, back, half_duplex = relay_for(
        "--line-baud 9600 --air-baud 1200/ --packet 30 --buffer 90 --key-up 20ms "
        "--lose-packets 0.1 --fades 1min:2 --usb-batch 16ms/ --usb-jitter 3ms"
    )
    modem = Modem(1200, packet_bytes=30, buffer_bytes=90, key_up_seconds=0.02, loss_rate=0.1)
    assert forward == Channel(Fades(60, 2), baud=9600, modem=modem, usb=UsbAdapter(0.016, 0.003))
    assert back == Channel(Fades(60, 2), baud=9600, buffer_bytes=90, usb=UsbAdapter(0, 0.003))
    assert not half_duplex


def test_flags_override_a_preset(relay_for):
    forward, back, half_duplex = relay_for("--preset lora --lose-packets 0.2/ --full-duplex")
    modem = replace(preset("lora").modem, half_duplex=False)
    assert forward.modem == replace(modem, loss_rate=0.2)
    assert (back.modem, half_duplex) == (replace(modem, loss_rate=0), False)
    forward, back, _ = relay_for("--preset satellite --fades 9:1/ --delay 0")
    assert (forward.faults, back.faults, forward.delay) == ((Fades(9, 1),), (), 0)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--preset mesh", "use --baud 115200 at both ends"),
        ("--preset mesh --line-baud 300/600", "use --baud 300 at A, and --baud 600 at B"),
    ],
)
def test_it_says_what_the_ends_need(flags, advice, relay_for, capsys):
    relay_for(flags)
    assert advice in capsys.readouterr().err


def test_a_preset_carries_bytes_in_real_time(line):
    lossy, a, b = line("pty", "--preset", "lora", "--lose-packets", 0)
    assert "use --baud 9600 --half-duplex at both ends" in lossy.stderr
    began, received = time.monotonic(), b""
    os.write(a, noise(58))
    while len(received) < 58:
        received += os.read(b, 99)
    assert received == noise(58)
    assert time.monotonic() - began > 0.06 + 0.1 + 0.24 + 0.06
    assert report(lossy.stop())["forward"]["bytes_out"] == 58
