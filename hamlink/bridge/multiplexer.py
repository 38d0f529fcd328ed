"""Many connections in one byte stream, each with its own credit, half-close and reset. No I/O.

    opener                      other end
    OPEN name, CREDIT  ------>
                       <------  CREDIT, once it has somewhere for the bytes to go
    DATA ..., END      <----->  DATA ..., END
    CLOSE              <----->  CLOSE

Each end's last word on a channel is one CLOSE or, at any time, one RESET. Its number is free again
when both have been said. The multiplexer is the link's source, so it picks what to send only as
each frame is made. The `windows` module decides how much credit each channel gives.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from ..link.source import Source
from ..wording import printable
from .messages import (
    CREDIT_BYTES,
    HEADER_BYTES,
    MAX_BODY_BYTES,
    MAX_CHANNELS,
    ChannelProtocolError,
    Kind,
    Message,
    Parser,
    Role,
    pack_greeting,
    parse_greeting,
)
from .windows import BASE_WINDOW_BYTES, CREDIT_STEP_BYTES, Window, WindowTuner

FIRST_CREDIT = 4096  # a request may leave with its OPEN, which saves a round trip
_SHORT_BYTES = 256  # a channel with no more than this to send is a keystroke or a reading
_ROUNDS_TO_PASS = 3  # short messages may take half of each, and one may have just begun
_REASON_BYTES = 200
_MAX_CONTROL_BYTES = 1 << 20  # several times what a peer that keeps the rules can cause


class Flow(Enum):
    """One direction of a channel."""

    OPEN = auto()
    ENDED = auto()
    CLOSED = auto()


@dataclass(eq=False, slots=True)
class Channel:
    number: int
    name: str
    accepted: bool = False
    outward: Flow = Flow.OPEN
    inward: Flow = Flow.OPEN
    source: Source | None = None
    credit: int = FIRST_CREDIT
    """How much more we may send."""
    room: int = FIRST_CREDIT
    """How much more the peer may send."""
    window: Window = field(default_factory=Window)
    freed_bytes: int = 0
    """Consumed, and not yet given back as credit."""
    sent_bytes: int = 0
    sent_until: int = 0
    """Where its last data, or its END, ends in the shared stream."""
    heard_at: int = 0
    """How much data the peer had sent in all, when it last spoke on this channel."""


@dataclass(frozen=True, slots=True)
class Greeted:
    roles: dict[str, Role]


@dataclass(frozen=True, slots=True)
class Heard:
    """The peer's message on a channel. The body of a RESET is its reason."""

    channel: Channel
    kind: Kind
    body: bytes


class Multiplexer:
    def __init__(self, roles: Mapping[str, Role], leads: bool, tuner: WindowTuner) -> None:
        self.peer_roles: dict[str, Role] | None = None
        self.taken_bytes = 0
        self._roles = roles
        self._leads = leads
        self._tuner = tuner
        self._parser = Parser()
        self._channels: dict[int, Channel] = {}
        self._free = set(range(not leads, 2 * MAX_CHANNELS, 2))
        self._control = bytearray(Message(Kind.GREETING, 0, pack_greeting(roles)).pack())
        self._ready: dict[Channel, int] = {}  # what each may send now, in the order of their turns
        self._ready_bytes = 0
        self._overtaking_bytes = 0  # sent out of turn since the last piece in turn
        self._heard_bytes = self._longest_piece = 0  # of the peer's data

    def roles_of(self, name: str) -> tuple[Role, Role]:
        """Ours and the peer's, for a name that both ends have."""
        assert self.peer_roles is not None
        return self._roles[name], self.peer_roles[name]

    def opens(self, name: str) -> bool:
        """Whether it is this end that opens that name's channels."""
        ours, theirs = self.roles_of(name)
        return ours > theirs or (ours == theirs and self._leads)

    # The application's side

    @property
    def has_free_number(self) -> bool:
        return bool(self._free)

    def open(self, name: str) -> Channel:
        channel = Channel(self._free.pop(), name)
        self._channels[channel.number] = channel
        self._say(Kind.OPEN, channel, name.encode("ascii"))
        self._grant(channel, BASE_WINDOW_BYTES - FIRST_CREDIT)
        return channel

    def accept(self, channel: Channel) -> None:
        channel.accepted = True
        self._grant(channel, BASE_WINDOW_BYTES - FIRST_CREDIT)

    def draw_from(self, channel: Channel, source: Source) -> None:
        """Call it again whenever the source gains or drops bytes."""
        if channel.outward is Flow.OPEN:
            channel.source = source
            self._reckon(channel)

    def consumed(self, channel: Channel, count: int) -> None:
        """Note that the channel's reader has taken `count` bytes, and renew the peer's credit."""
        channel.window.on_read(count)
        channel.freed_bytes += count
        if channel.freed_bytes >= CREDIT_STEP_BYTES:
            credit_bytes, channel.freed_bytes = channel.freed_bytes, 0
            if channel.inward is Flow.OPEN and channel.outward is not Flow.CLOSED:
                credit_bytes += self._tuner.resize(channel.window, credit_bytes)
            self._grant(channel, credit_bytes)
        self._release_window_if_drained(channel)

    def _release_window_if_drained(self, channel: Channel) -> None:
        if channel.inward is not Flow.OPEN and not channel.window.unread_bytes:
            self._tuner.release(channel.window)

    def report_slow_reader(self, channel: Channel) -> None:
        self._grant(channel, 0)

    def write_eof(self, channel: Channel) -> None:
        """The channel's source must be empty."""
        if channel.outward is Flow.OPEN:
            channel.outward = Flow.ENDED
            self._say(Kind.END, channel)
            channel.sent_until = self.taken_bytes + len(self._control)

    def close(self, channel: Channel) -> None:
        """Both directions must have ended."""
        self._say_last(Kind.CLOSE, channel, b"")

    def reset(self, channel: Channel, reason: str) -> None:
        self._say_last(Kind.RESET, channel, reason.encode(errors="replace")[:_REASON_BYTES])

    def _say_last(self, kind: Kind, channel: Channel, body: bytes) -> None:
        if channel.outward is not Flow.CLOSED:
            channel.outward, channel.source = Flow.CLOSED, None
            self._tuner.release(channel.window)  # whatever still arrives will be dropped
            self._say(kind, channel, body)
            self._reckon(channel)
            self._forget_if_closed(channel)

    def _grant(self, channel: Channel, count: int) -> None:
        if channel.outward is not Flow.CLOSED:
            channel.room += count
            self._say(Kind.CREDIT, channel, count.to_bytes(CREDIT_BYTES))

    def _say(self, kind: Kind, channel: Channel, body: bytes = b"") -> None:
        self._control += Message(kind, channel.number, body).pack()

    def _forget_if_closed(self, channel: Channel) -> None:
        if channel.outward is channel.inward is Flow.CLOSED:
            del self._channels[channel.number]
            if self._is_ours(channel.number):
                self._free.add(channel.number)

    def _is_ours(self, number: int) -> bool:
        return number % 2 != self._leads

    # Receiving

    def receive_data(self, data: bytes) -> Iterator[Greeted | Heard]:
        """Raises ChannelProtocolError, after which the link is of no more use."""
        for kind, number, body in self._parser.feed(data):
            if (kind is Kind.GREETING) != (self.peer_roles is None):
                raise ChannelProtocolError("a greeting must come first, and once")
            if kind is Kind.GREETING:
                self.peer_roles = parse_greeting(body)
                yield Greeted(self.peer_roles)
            elif kind is Kind.OPEN:
                yield Heard(self._on_open(number, printable(body)), kind, body)
            elif kind is not Kind.RESERVED:
                channel = self._channels.get(number)
                if channel is None or channel.inward is Flow.CLOSED:
                    raise ChannelProtocolError(f"{kind.name} on a channel that is not open")
                self._on_message(channel, kind, body)
                yield Heard(channel, kind, body)

    def _on_open(self, number: int, name: str) -> Channel:
        if number in self._channels or self._is_ours(number):
            raise ChannelProtocolError("OPEN of a number that is not free")
        if name not in self._roles or name not in (self.peer_roles or ()) or self.opens(name):
            raise ChannelProtocolError("OPEN of a name that is not its to open")
        if len(self._control) > _MAX_CONTROL_BYTES:
            raise ChannelProtocolError("it opens channels and does not read the answers")
        self._channels[number] = channel = Channel(number, name, heard_at=self._heard_bytes)
        return channel

    def _on_message(self, channel: Channel, kind: Kind, body: bytes) -> None:
        if kind in (Kind.DATA, Kind.END) and channel.inward is not Flow.OPEN:
            raise ChannelProtocolError(f"{kind.name} after END")
        channel.heard_at = self._heard_bytes
        match kind:
            case Kind.DATA:
                channel.room -= len(body)
                if channel.room < 0:
                    raise ChannelProtocolError("DATA beyond its credit")
                channel.window.unread_bytes += len(body)
                self._heard_bytes += len(body)
                self._longest_piece = max(self._longest_piece, len(body))
            case Kind.CREDIT:
                channel.accepted |= self._is_ours(channel.number)
                channel.credit += int.from_bytes(body[:CREDIT_BYTES])
                self._reckon(channel)
            case Kind.END:
                channel.inward = Flow.ENDED
                self._release_window_if_drained(channel)
            case Kind.CLOSE:
                if Flow.OPEN in (channel.inward, channel.outward):
                    raise ChannelProtocolError("CLOSE before both ENDs")
                channel.inward = Flow.CLOSED
                self._forget_if_closed(channel)
            case Kind.RESET:
                channel.inward = Flow.CLOSED
                self._forget_if_closed(channel)
                self.reset(channel, "")

    def has_passed_over(self, channel: Channel) -> bool:
        """Whether the peer has been round its channels since it last had anything for this one."""
        round_bytes = len(self._channels) * self._longest_piece
        return self._heard_bytes - channel.heard_at > _ROUNDS_TO_PASS * round_bytes

    # Sending

    @property
    def waiting_bytes(self) -> int:
        return len(self._control) + self._ready_bytes + HEADER_BYTES * len(self._ready)

    @property
    def is_shared(self) -> bool:
        return len(self._channels) > 1

    def is_ready(self, channel: Channel) -> bool:
        """Whether it has bytes that wait only for their turn."""
        return channel in self._ready

    def take(self, size: int) -> bytes:
        """Control messages, then short ones; or else a piece of the next channel in turn.

        Short messages get a frame to themselves, since a frame is delivered only when it is whole.
        After a frame's worth of them a long one goes, so that neither kind can starve the other.
        """
        stream = self._control[:size]
        del self._control[:size]
        short = [channel for channel, count in self._ready.items() if count <= _SHORT_BYTES]
        out_of_turn = bool(short) and self._overtaking_bytes < size
        for channel in short if out_of_turn else list(self._ready):
            room = min(size - len(stream) - HEADER_BYTES, MAX_BODY_BYTES)
            if stream and room < min(self._ready[channel], _SHORT_BYTES):
                break
            stream += self._take_piece(channel, max(1, room))
            channel.sent_until = self.taken_bytes + len(stream)
        self._overtaking_bytes = self._overtaking_bytes + len(stream) if out_of_turn else 0
        self.taken_bytes += len(stream)
        return bytes(stream)

    def _take_piece(self, channel: Channel, size: int) -> bytes:
        assert channel.source is not None
        data = channel.source.take(min(size, channel.credit))
        channel.credit -= len(data)
        channel.sent_bytes += len(data)
        self._ready_bytes -= self._ready.pop(channel)  # so that it goes to the back
        self._reckon(channel)
        return Message(Kind.DATA, channel.number, data).pack()

    def _reckon(self, channel: Channel) -> None:
        count = min(channel.credit, channel.source.waiting_bytes) if channel.source else 0
        self._ready_bytes += count - self._ready.get(channel, 0)
        if count:
            self._ready[channel] = count
        else:
            self._ready.pop(channel, None)
