"""Calls into the C library, which runs in a process of its own under the sanitizers."""

import re
import subprocess
from dataclasses import astuple, dataclass
from enum import IntEnum
from struct import Struct
from typing import NamedTuple

from . import builds

_HEADER = (builds.FIRMWARE / "src/hamlink.h").read_text()
_NUMBERS, _MESSAGE = Struct("10I"), Struct("3H")


def _names(kind, name, pattern):
    body = re.search(rf"typedef {kind} {name} {{(.*?)}}", _HEADER, re.DOTALL)[1]
    return re.findall(pattern, re.sub(r"/\*.*?\*/", "", body))


State = IntEnum("State", _names("enum", "hamlink_state", r"HAMLINK_(\w+)"), start=0)
Error = IntEnum("Error", _names("enum", "hamlink_error", r"HAMLINK_(\w+)"), start=0)
COUNTERS = _names("struct", "hamlink_stats", r"(\w+)[,;]")


@dataclass(frozen=True)
class Config:
    baud: int = 115200
    seed: int = 0
    max_payload: int = 64
    burst_bits: int = 32
    uart_bytes: int = 0
    peer_timeout_ms: int = 30000
    turnaround_ms: int = 5
    half_duplex: bool = False


class Message(NamedTuple):
    data: bytes
    error: Error = Error.OK
    is_last: bool = False


class Puppet:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([builds.puppet()], **pipes)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        assert self._process.returncode == 0

    def call(self, name, *numbers, data=b""):
        """Returns the reply's bytes. Its result, and the link's status, become attributes."""
        numbers = [number % 2**32 for number in numbers] + [0] * (9 - len(numbers))
        head = name.encode().ljust(16, b"\0") + _NUMBERS.pack(*numbers, len(data))
        self._process.stdin.write(head + data)
        self._process.stdin.flush()
        reply = self._process.stdout.read(_NUMBERS.size)
        assert reply, f"the C end died in {name}"
        self.result, self.state, self.error, *status, size = _NUMBERS.unpack(reply)
        self.readable, self.writable, self.pending, self.at_eof, self.idle_ms, self.drives = status
        return self._process.stdout.read(size)

    def init(self, config, extra_bytes=0):
        self.call("init", *astuple(config), extra_bytes)
        return Error(self.result)

    def init_fec(self, depth=0, short=False, **settings):
        self.call("fec_init", *astuple(Config(**settings)), depth)
        error = Error(self.result)
        if short:
            self.call("fec_short")
        return error

    def messages(self, name, *numbers, data):
        rest, messages = self.call(name, *numbers, data=data), []
        while rest:
            error, is_last, size = _MESSAGE.unpack_from(rest)
            data, rest = rest[_MESSAGE.size :][:size], rest[_MESSAGE.size + size :]
            messages.append(Message(data, Error(error), bool(is_last)))
        return messages

    def frames(self, wire, key=0):
        return [message.data for message in self.messages("frame_read", key, data=wire)]

    def stats(self, name="stats"):
        return dict(zip(COUNTERS, memoryview(self.call(name)).cast("I"), strict=True))
