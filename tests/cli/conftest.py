import re
import signal
import subprocess
import sys
import time

import pytest

HAMLINK = sys.executable, "-m", "hamlink"


def hamlink(*args, input=b"", status=0):
    """Run a command to its end."""
    result = subprocess.run([*HAMLINK, *map(str, args)], input=input, capture_output=True)
    assert result.returncode == status, result.stderr.decode()
    assert b"Traceback" not in result.stderr
    assert b"\x1b[" not in result.stderr
    return result


def failure(*args, input=b"", status=1):
    """The one line with which a command fails."""
    (line,) = hamlink(*args, input=input, status=status).stderr.decode().splitlines()
    return line


def wait_for(condition):
    """The test's own timeout bounds the wait."""
    while not (result := condition()):
        time.sleep(0.01)
    return result


class Process:
    def __init__(self, command, log, **options):
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with open(self._out, "wb") as out, open(self._err, "wb") as err:
            options = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | options
            self.popen = subprocess.Popen(list(map(str, command)), **options)

    @property
    def stdout(self):
        return self._out.read_bytes()

    @property
    def stderr(self):
        return self._err.read_text()

    def says(self, pattern):
        def said():
            ended = self.popen.poll() is not None
            match = re.search(pattern, self.stderr)
            assert match or not ended, self.stderr
            return match

        return wait_for(said)

    @property
    def port(self):
        return int(self.says(r"(?:listen://127\.0\.0\.1:|port )(\d+)")[1])

    @property
    def url(self):
        return f"tcp://127.0.0.1:{self.port}"

    def ends(self, status=0):
        assert self.popen.wait() == status, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def stop(self, number=signal.SIGTERM, status=0):
        self.popen.send_signal(number)
        return self.ends(status)


@pytest.fixture
def start(tmp_path):
    """Start a hamlink command, or another program, in the background."""
    processes = []

    def start(*args, program=HAMLINK, **options):
        processes.append(Process([*program, *args], tmp_path / f"log{len(processes)}", **options))
        return processes[-1]

    yield start
    for process in processes:
        with process.popen:
            process.popen.kill()
        assert "Traceback" not in process.stderr
        assert "never retrieved" not in process.stderr


@pytest.fixture
def cable(start, tmp_path):
    """Start a lossy loopback between two ptys. Returns it, and their paths as fast serial URLs."""

    def cable(*faults):
        a, b = tmp_path / "ttyA", tmp_path / "ttyB"
        lossy = start("lossy", f"pty:{a}", f"pty:{b}", "--json", *faults)
        lossy.says("relaying")
        return lossy, f"serial://{a}?baud=4000000", f"serial://{b}?baud=4000000"

    return cable
