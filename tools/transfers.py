#!/usr/bin/env python3
"""One file over the same noisy ptys, by hamlink, ZMODEM and Kermit. It needs lrzsz and ckermit."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

from report import main, table, target

BAUD = 115200
FILE_BYTES = 200_000
IDEAL_SECONDS = FILE_BYTES * 10 / BAUD
LEAST_SHARE = 0.1  # a transfer that is slower is stopped
SEEDS = range(3)
AT_ONCE = 12  # they mostly wait for the line
HAMLINK = [sys.executable, "-m", "hamlink"]
LINES = {
    "clean": [],
    "1e-5": ["--ber", "1e-5"],
    "1e-4": ["--ber", "1e-4"],
    "1e-3": ["--ber", "1e-3"],
}


@dataclass(frozen=True)
class Setting:
    label: str
    send: list[str]
    receive: list[str]
    opens_port: bool = False
    """If not, the port is its terminal."""
    script: str = ""
    """For a file named `script` beside each end."""


def hamlink(*flags: str) -> Setting:
    send, receive = [*HAMLINK, "send", *flags, "file"], [*HAMLINK, "receive", *flags, "."]
    return Setting(" ".join(flags), send, receive, opens_port=True)


def zmodem(flags: str) -> Setting:
    """sz gives up at its first timeout, so rz must have its own much sooner."""
    common = ["--binary", "--quiet", "--timeout"]  # in tenths of a second
    return Setting(flags, ["sz", *common, "600", *flags.split(), "file"], ["rz", *common, "10"])


def kermit(packet_bytes: int, window: int) -> Setting:
    """A window of 0 is streaming, with no recovery. Others abort in noise unless they prefix."""
    settings = [
        *("flow none", "parity none", "block-check 3"),
        *("transfer mode manual", "file type binary", "file names literal", "delay 0"),
        *("retry 1000", "send timeout 1 dynamic", "receive timeout 1", "transfer slow-start off"),
        *(f"receive packet-length {packet_bytes}", f"window {window or 31}"),
        *(
            ("streaming off", "clearchannel off", "prefixing cautious")
            if window
            else ("reliable on", "streaming on", "clearchannel on", "prefixing minimal")
        ),
    ]
    send, receive = (
        ["kermit", "-Y", "-C", f"take script, {verb}, exit"] for verb in ("send file", "receive")
    )
    label = f"{packet_bytes} bytes, " + (f"window {window}" if window else "streaming")
    return Setting(label, send, receive, script="".join(f"set {it}\n" for it in settings))


ZMODEM = [
    *map(zmodem, ["-L 1024", "--start-8k"]),
    *(zmodem(f"-L {size} -w {size * 4}") for size in (32, 64, 128, 256, 512, 1024)),
    *(zmodem(f"-L {size} -l {size}") for size in (64, 128, 256, 1024)),
]
KERMIT = [
    kermit(9024, 0),
    *(kermit(size, 1) for size in (40, 90, 200, 500, 1000)),
    *(kermit(size, window) for size in (90, 200, 1000) for window in (4, 31)),
]


@contextmanager
def running(command: list[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def share(setting: Setting, faults: list[str], seed: int) -> float:
    """Of the line's rate, from the start of the sender until the receiver has the file."""
    data = Random(seed).randbytes(FILE_BYTES)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "file").write_bytes(data)
        (inbox := folder / "inbox").mkdir()

        def start(command: list[str], port: Path, where: Path) -> subprocess.Popen[bytes]:
            (where / "script").write_text(setting.script)
            if setting.opens_port:
                command, line = [*command, str(port)], subprocess.DEVNULL
            else:
                command = ["setsid", "--ctty", *command]
                stack.callback(os.close, line := os.open(port, os.O_RDWR | os.O_NOCTTY))
            streams = {"stdin": line, "stdout": line, "stderr": subprocess.DEVNULL}
            return stack.enter_context(running(command, cwd=where, **streams))

        ends = [f"pty:{folder}/a", f"pty:{folder}/b"]
        lossy = [*HAMLINK, "lossy", *ends, f"--line-baud={BAUD}", f"--seed={seed}", *faults]
        said = stack.enter_context(running(lossy, stderr=subprocess.PIPE)).stderr
        assert said is not None
        said.readline()
        receiver = start(setting.receive, folder / "b", inbox)
        time.sleep(2)
        began = time.monotonic()
        start(setting.send, folder / "a", folder)
        copy = inbox / "file"
        while (seconds := time.monotonic() - began) < IDEAL_SECONDS / LEAST_SHARE:
            has_ended = receiver.poll() is not None
            if copy.exists() and copy.stat().st_size == FILE_BYTES:
                return IDEAL_SECONDS / seconds if copy.read_bytes() == data else 0
            if has_ended:
                break
            time.sleep(0.05)
    return 0


def best(settings: list[Setting], faults: list[str]) -> tuple[float, str]:
    """Each setting has one try. The three best get further seeds, and their median counts."""
    with ThreadPoolExecutor(AT_ONCE) as pool:
        first = list(pool.map(lambda setting: share(setting, faults, SEEDS[0]), settings))
        leaders = sorted(zip(first, settings, strict=True), key=lambda pair: -pair[0])[:3]
        more = [
            [pool.submit(share, setting, faults, seed) for seed in SEEDS[1:]]
            for _, setting in leaders
        ]
        return max(
            (median([rate, *(future.result() for future in futures)]), setting.label)
            for (rate, setting), futures in zip(leaders, more, strict=True)
        )


def files() -> None:
    def row(line: str) -> list[str]:
        ours, _ = best([hamlink()], LINES[line])
        no_parity, _ = best([hamlink("--burst-bits", "0")], LINES[line])
        with ThreadPoolExecutor() as pool:
            peers = list(pool.map(lambda settings: best(settings, LINES[line]), [ZMODEM, KERMIT]))
        wins = line in ("clean", "1e-5") or ours > max(rate for rate, _ in peers)
        cells = [f"{rate:.2f} ({label})" if rate else "fails" for rate, label in peers]
        return [line, target(f"{ours:.2f}", wins), f"{no_parity:.2f}", *cells]

    table(
        f"The share of a {BAUD} baud line that a file of {FILE_BYTES:,} random bytes gets",
        ["bit error rate", "hamlink", "with `--burst-bits 0`", "ZMODEM", "Kermit"],
        map(row, LINES),
    )


if __name__ == "__main__":
    main(__doc__, files)
