from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hamlink.bridge.messages import ChannelProtocolError, Kind, Message, Role, pack_greeting
from hamlink.bridge.multiplexer import FIRST_CREDIT, Flow, Heard, Multiplexer
from hamlink.bridge.windows import BASE_WINDOW_BYTES, WindowTuner

from ..link.test_sources import Heap
from ..support import noise

NEAR = {"out": Role.LISTENER, "in": Role.DIALLER}
FAR = {"out": Role.DIALLER, "in": Role.LISTENER}


def fixed_windows():
    """Return a tuner that has no RTT to go by, and so leaves every window as it is."""
    return WindowTuner(131072, time=lambda: 0.0, rtt_seconds=lambda: None)


def carry(source, sink, size=1024):
    """Everything that one end has to say. Returns what the other heard."""
    heard = []
    while source.waiting_bytes:
        heard += sink.receive_data(source.take(size))
    return [event for event in heard if isinstance(event, Heard)]


@pytest.fixture
def ends():
    near = Multiplexer(NEAR, leads=True, tuner=fixed_windows())
    far = Multiplexer(FAR, leads=False, tuner=fixed_windows())
    carry(near, far)
    carry(far, near)
    return near, far


def connected(near, far):
    ours = near.open("out")
    far.accept(theirs := carry(near, far)[0].channel)
    carry(far, near)
    return ours, theirs


def test_the_bytes_of_a_whole_connection():
    near = Multiplexer({"web": Role.LISTENER}, leads=False, tuner=fixed_windows())
    channel = near.open("web")
    near.draw_from(channel, Heap(b"GET"))
    wire = near.take(99)
    near.write_eof(channel)
    near.reset(channel, "no")
    greeting, opening, credit = "000005 0203776562", "201003 776562", "601003 00f000"
    assert wire == bytes.fromhex(greeting + opening + credit + "401003 474554")
    assert near.take(99) == bytes.fromhex("801000 c01002 6e6f")


def test_a_channel_sends_no_more_than_its_credit(ends):
    near, far = ends
    near.draw_from(ours := near.open("out"), Heap(noise(200_000)))
    theirs = carry(near, far)[0].channel
    assert (ours.sent_bytes, ours.accepted) == (FIRST_CREDIT, False)
    far.accept(theirs)
    carry(far, near)
    carry(near, far)
    assert (ours.sent_bytes, ours.accepted) == (BASE_WINDOW_BYTES, True)
    far.consumed(theirs, 10_000)
    carry(far, near)
    carry(near, far)
    assert ours.sent_bytes == BASE_WINDOW_BYTES + 10_000


def test_a_keystroke_gets_the_next_frame_to_itself_and_cannot_starve_downloads(ends):
    near, far = ends
    *downloads, (keys, _) = (connected(near, far) for _ in range(4))
    for channel, _ in downloads:
        near.draw_from(channel, Heap(bytes(60_000)))
    near.take(1000)
    near.draw_from(keys, Heap(b"k"))
    assert near.take(1000) == Message(Kind.DATA, keys.number, b"k").pack()
    for _ in range(100):
        near.draw_from(keys, Heap(bytes(200)))
        near.take(1000)
    shares = [channel.sent_bytes for channel, _ in downloads]
    assert max(shares) - min(shares) <= 1000
    assert sum(shares) > 0.8 * keys.sent_bytes


def test_a_number_is_free_only_when_both_ends_have_said_their_last(ends):
    near, far = ends
    channels = [near.open("out") for _ in range(256)]
    near.reset(channels[7], "gone")
    assert not near.has_free_number
    assert carry(near, far)[-1].body == b"gone"
    carry(far, near)
    assert near.open("out").number == channels[7].number
    assert far.has_free_number


@pytest.mark.parametrize(
    ("messages", "offence"),
    [
        ([(Kind.GREETING, 0, b"")], "first, and once"),
        ([(Kind.DATA, 4, b"x")], "not open"),
        ([(Kind.OPEN, 0, b"out")], "not free"),
        ([(Kind.OPEN, 3, b"out")], "not free"),
        ([(Kind.OPEN, 2, b"in")], "not its to open"),
        ([(Kind.OPEN, 2, b"other")], "not its to open"),
        ([(Kind.DATA, 0, bytes(4000)), (Kind.DATA, 0, bytes(97))], "beyond its credit"),
        ([(Kind.END, 0), (Kind.DATA, 0, b"x")], "after END"),
        ([(Kind.END, 0), (Kind.CLOSE, 0)], "before both"),
        ([(Kind.OPEN, 2, b"out"), (Kind.RESET, 2)] * 400, "does not read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_peer_that_breaks_a_rule_is_named(ends, messages, offence, monkeypatch):
    monkeypatch.setattr("hamlink.bridge.multiplexer._MAX_CONTROL_BYTES", 999)
    _, far = ends
    list(far.receive_data(Message(Kind.OPEN, 0, b"out").pack()))
    with pytest.raises(ChannelProtocolError, match=offence):
        list(far.receive_data(b"".join(Message(*message).pack() for message in messages)))


@settings(max_examples=200, derandomize=True)
@given(st.binary(max_size=60), st.booleans())
def test_any_bytes_give_events_or_the_one_error(data, greets):
    far = Multiplexer(FAR, leads=False, tuner=fixed_windows())
    start = Message(Kind.GREETING, 0, pack_greeting(NEAR)).pack() * greets
    try:
        events = list(far.receive_data(start + data))
    except ChannelProtocolError:
        return
    assert greets <= len(events) <= greets + len(data) // 3


class Talker:
    """One end of a random conversation. Each stream is a number, and the noise that it seeds."""

    def __init__(self, roles, name, rng):
        self.multiplexer = Multiplexer(roles, leads=name == "out", tuner=fixed_windows())
        self.name, self.rng = name, rng
        self.heard, self.live, self.finished = {}, [], 0

    def begin(self, channel):
        seed = self.rng.randrange(256)
        self.multiplexer.draw_from(channel, Heap(stream_of(seed)))
        self.heard[channel] = b""
        self.live.append(channel)

    def hear(self, data):
        for event in self.multiplexer.receive_data(data):
            if isinstance(event, Heard) and event.kind is Kind.OPEN:
                self.begin(event.channel)
            elif isinstance(event, Heard) and event.kind is Kind.DATA:
                self.heard[event.channel] += event.body
                self.multiplexer.consumed(event.channel, len(event.body))

    def step(self, is_lively):
        multiplexer = self.multiplexer
        if is_lively and self.rng.random() < 0.2:
            self.begin(multiplexer.open(self.name))
        for channel in list(self.live):
            heard = self.heard[channel]
            assert not heard or stream_of(heard[0]).startswith(heard)
            if channel.outward is Flow.CLOSED:
                self.live.remove(channel)
            elif is_lively and self.rng.random() < 0.01:
                multiplexer.reset(channel, "why not")
            elif not (
                channel.accepted or multiplexer.peer_roles is None or channel.name == self.name
            ):
                multiplexer.accept(channel)
            elif channel.outward is Flow.OPEN and not channel.source.waiting_bytes:
                multiplexer.write_eof(channel)
            elif channel.outward is Flow.ENDED and channel.inward is not Flow.OPEN:
                assert heard == stream_of(heard[0])
                multiplexer.close(channel)
                self.finished += 1


STREAMS = [bytes([seed]) + noise(seed**2 // 4, seed) for seed in range(256)]
stream_of = STREAMS.__getitem__


@pytest.mark.parametrize("seed", range(20))
def test_random_conversations_both_ways_keep_their_bytes_apart_and_free_every_number(seed):
    rng = Random(seed)
    talkers, wires = [Talker(NEAR, "out", rng), Talker(FAR, "in", rng)], [b"", b""]
    step = 0
    while (step := step + 1) < 150 or any(wires) or any(t.live for t in talkers):
        for way, (talker, listener) in enumerate([talkers, talkers[::-1]]):
            talker.step(is_lively=step < 150)
            if talker.multiplexer.waiting_bytes:
                wires[way] += (piece := talker.multiplexer.take(rng.choice([1, 9, 999, 9999])))
                assert piece
            count = rng.choice([0, 1, 500, 50_000])
            listener.hear(wires[way][:count])
            wires[way] = wires[way][count:]
    for talker, listener in [talkers, talkers[::-1]] * 2:
        carry(talker.multiplexer, listener.multiplexer)
    for talker in talkers:
        assert talker.finished > 10
        assert len({talker.multiplexer.open(talker.name).number for _ in range(256)}) == 256
