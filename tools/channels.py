#!/usr/bin/env python3
"""What connections through one pair of bridges do to each other. It needs Linux."""

import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from random import Random
from statistics import median
from threading import Thread

from report import main, table, target

BAUD = 57600
SECONDS = 60
AIM_SECONDS = 0.6
CLIENTS = 256


class Bridges:
    """Real commands around a lossy pair of ptys. A connection has a socket at each end."""

    def __init__(self, stack: ExitStack, faults: list[str], flags: list[str]) -> None:
        self._stack = stack
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        self._server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._start("lossy", f"pty:{folder}/a", f"pty:{folder}/b", "--seed=1", *faults)
        plain = f"--plain=tcp://:{self._server.getsockname()[1]}"
        far, _ = self._start("bridge", f"--link={folder}/b", plain, *flags)
        near, said = self._start("bridge", f"--link={folder}/a", "--plain=listen://:0", *flags)
        self._pids, self._port = (near, far), int(re.findall(r"127.0.0.1:(\d+)", said)[0])

    def _start(self, *args: str) -> tuple[int, str]:
        process = subprocess.Popen([sys.executable, "-m", "hamlink", *args], stderr=subprocess.PIPE)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        assert process.stderr is not None
        return process.pid, process.stderr.readline().decode()

    def connect(self) -> tuple[socket.socket, socket.socket]:
        near = self._stack.enter_context(socket.create_connection(("127.0.0.1", self._port)))
        return near, self._stack.enter_context(self._server.accept()[0])

    def resident_bytes(self) -> list[int]:
        statuses = (Path(f"/proc/{pid}/status").read_text() for pid in self._pids)
        return [1024 * int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) for status in statuses]


@contextmanager
def bridges(faults: list[str], flags: list[str]) -> Iterator[Bridges]:
    with ExitStack() as stack:
        yield Bridges(stack, faults, flags)


def echoes_beside_a_download(pair: Bridges) -> tuple[list[float], float]:
    """The time of each echo of 40 bytes, which is a key in SSH, and the download's share."""
    (keys, shell), (client, server) = pair.connect(), pair.connect()
    rng, delays, received = Random(1), [], 0

    def flood() -> None:
        with suppress(OSError):
            server.sendall(Random(2).randbytes(SECONDS * BAUD // 5))

    Thread(target=flood, daemon=True).start()
    client.setblocking(False)
    start = time.monotonic()
    while time.monotonic() - start < SECONDS:
        time.sleep(rng.uniform(0.05, 0.5))
        began = time.monotonic()
        keys.sendall(bytes(40))
        shell.sendall(shell.recv(40, socket.MSG_WAITALL))
        keys.recv(40, socket.MSG_WAITALL)
        delays.append(time.monotonic() - began)
        with suppress(BlockingIOError):
            received += len(client.recv(1 << 20))
    return delays, received * 10 / BAUD / (time.monotonic() - start)


def keystrokes() -> None:
    told, half = [f"--line-baud={BAUD}"], ["--half-duplex"]
    lines = {
        "clean": ([], told),
        "clean, rate not told": ([], []),
        "1e-3": (["--ber=1e-3"], told),
        "1e-3, rate not told": (["--ber=1e-3"], []),
        "1e-2": (["--ber=1e-2"], told),
        "half duplex": (half, told + half),
    }

    def row(name: str) -> list[str]:
        faults, flags = lines[name]
        with bridges(told + faults, flags) as pair:
            delays, share = echoes_beside_a_download(pair)
        longest = target(f"{max(delays):.2f}", max(delays) < AIM_SECONDS or bool(faults))
        return [name, f"{median(delays):.2f}", longest, f"{share:.2f}"]

    table(
        f"Beside a download at {BAUD} baud, for {SECONDS} s",
        ["line", "median echo, s", "longest", "the download's share of the line"],
        map(row, lines),
    )


def memory() -> None:
    """Both programs of every connection write all they can, and neither reads."""
    with bridges([], []) as pair:
        pair.connect()
        before = pair.resident_bytes()
        ends = [end for _ in range(CLIENTS - 1) for end in pair.connect()]
        for end in ends:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            end.setblocking(False)
        moved_at = time.monotonic()
        while time.monotonic() - moved_at < 15:
            time.sleep(0.05)
            for end in ends:
                with suppress(BlockingIOError):
                    end.send(bytes(1 << 16))
                    moved_at = time.monotonic()
        each = [(b - a) / CLIENTS for a, b in zip(before, pair.resident_bytes(), strict=True)]
    table(
        f"With {CLIENTS} stalled connections",
        ["", "near bridge", "far bridge"],
        [["resident kB for each", *(f"{size / 1000:.0f}" for size in each)]],
    )


if __name__ == "__main__":
    main(__doc__, keystrokes, memory)
