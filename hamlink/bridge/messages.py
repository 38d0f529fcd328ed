"""The messages of two bridges that have agreed on channels. docs/protocol.md has the layouts.

kind | channel | length | body
3    | 9       | 12       bits
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple

from ..errors import LinkError
from ..wording import printable

HEADER_BYTES = 3
MAX_BODY_BYTES = (1 << 12) - 1
MAX_CHANNELS = 256  # that each end has opened; the number's low bit says which
CREDIT_BYTES = 3
MAX_NAME_BYTES, MAX_NAMES = 32, 100  # so that a greeting is one message


class ChannelProtocolError(LinkError):
    def __init__(self, offence: str) -> None:
        super().__init__(f"the far bridge broke the channel protocol: {offence}")


class Kind(IntEnum):
    GREETING = 0
    OPEN = 1
    DATA = 2
    CREDIT = 3
    END = 4
    CLOSE = 5
    RESET = 6
    RESERVED = 7


class Role(IntEnum):
    """What a name stands for at one end. Of the two ends, the higher role opens its channels."""

    PORT = 0
    DIALLER = 1
    LISTENER = 2
    SINGLE = 3

    @property
    def has_clients(self) -> bool:
        """Whether each connection belongs to somebody new."""
        return self >= Role.LISTENER


class Message(NamedTuple):
    kind: Kind
    number: int = 0
    body: bytes = b""

    def pack(self) -> bytes:
        header = self.kind << 21 | self.number << 12 | len(self.body)
        return header.to_bytes(HEADER_BYTES) + self.body


class Parser:
    """Holds less than one message between calls."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[Message]:
        buffer = self._buffer
        buffer += data
        while len(buffer) >= HEADER_BYTES:
            header = int.from_bytes(buffer[:HEADER_BYTES])
            if len(buffer) < (stop := HEADER_BYTES + (header & MAX_BODY_BYTES)):
                return
            body = bytes(buffer[HEADER_BYTES:stop])
            del buffer[:stop]
            yield Message(Kind(header >> 21), header >> 12 & 0x1FF, body)


def pack_greeting(roles: Mapping[str, Role]) -> bytes:
    return b"".join(bytes([role, len(name)]) + name.encode("ascii") for name, role in roles.items())


def parse_greeting(body: bytes) -> dict[str, Role]:
    roles = {}
    while body:
        if len(body) < 2 or body[0] > max(Role) or len(body) < (stop := 2 + body[1]):
            raise ChannelProtocolError("a malformed greeting")
        roles[printable(body[2:stop])], body = Role(body[0]), body[stop:]
    return roles
