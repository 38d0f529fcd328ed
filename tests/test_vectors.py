"""The wire formats. These files may grow, but what is in them must hold for ever."""

import json
from dataclasses import replace
from random import Random

import pytest

from hamlink import LinkConfig
from hamlink.framing.encoder import encode_frame
from hamlink.framing.layered import layered_shape
from hamlink.framing.plain import plain_shape
from hamlink.framing.scanner import Scanner
from hamlink.framing.short import short_shape
from hamlink.link import new_link
from hamlink.link.events import Connected, StreamEnded
from hamlink.link.packets import FORMAT_NOTICE, parse_unkeyed
from hamlink.link.reliable.packets import parse_session, session_key

from .golden import session_vectors
from .support import DATA

FRAMES = json.loads((DATA / "frames.json").read_text())
LAYERED = json.loads((DATA / "layered.json").read_text())
SHORT = json.loads((DATA / "short.json").read_text())
SESSIONS_2 = json.loads((DATA / "sessions_2.json").read_text())
SESSIONS_3 = json.loads((DATA / "sessions_3.json").read_text())
SESSIONS = json.loads((DATA / "sessions.json").read_text())
SESSIONS |= {f"{name}, release 2": session for name, session in SESSIONS_2.items()}
SESSIONS |= {f"{name}, release 3": session for name, session in SESSIONS_3.items()}


@pytest.mark.parametrize("vector", FRAMES + LAYERED + SHORT)
def test_frames(vector):
    payload, wire = bytes.fromhex(vector["payload"]), bytes.fromhex(vector["wire"])
    if "depth" in vector:
        shape = layered_shape(len(payload), vector["depth"], vector["row_bytes"], 0)
    elif "phase" not in vector:
        shape = short_shape(len(payload), vector["row_bytes"])
    else:
        shape = plain_shape(len(payload), vector["row_bytes"], vector["odd"], vector["extended"], 0)
    assert encode_frame(payload, shape, vector["key"]) == wire
    scanner = Scanner(repair=False)
    scanner.bodies.keys = [vector["key"]]
    assert [(d.payload, d.bits_corrected) for d in scanner.scan(wire)] == [(payload, 0)]


def wire_from(session, end):
    return [(w["time"], bytes.fromhex(w["wire"])) for w in session["writes"] if w["from"] == end]


def first_packet(session, end):
    return parse_unkeyed(next(Scanner(False).scan(wire_from(session, end)[0][1])).payload)


def test_every_packet_of_a_session_parses_and_packs_to_the_same_bytes():
    for mode, session in SESSIONS.items():
        scanner = Scanner(repair=False)
        if mode.startswith("reliable"):
            a, b = (first_packet(session, end).sender for end in "ab")
            scanner.bodies.keys = 0, session_key(a, b), session_key(b, a)
        # A paced frame takes several writes, and the other end may write between them.
        for frame in scanner.scan(b"".join(w for end in "ab" for _, w in wire_from(session, end))):
            parse = parse_session if frame.key else parse_unkeyed
            assert frame.payload == FORMAT_NOTICE or parse(frame.payload).pack() == frame.payload
        assert scanner.tally.stats.frames_received > 4
        assert scanner.tally.stats.frames_failed == scanner.tally.stats.bytes_skipped == 0


def test_the_recorded_reports_describe_the_recorded_line():
    session = SESSIONS_3["reliable_reports"]
    a, b = (first_packet(session, end) for end in "ab")
    assert (a.reports, b.reports) == (True, True)

    def packets_from(end, key):
        """Yield each session packet, and the count of wire bytes at the end of its frame."""
        scanner = Scanner(repair=False)
        scanner.bodies.keys = 0, key
        for _, wire in wire_from(session, end):
            for frame in scanner.scan(wire):
                if frame.key:
                    yield parse_session(frame.payload), scanner.good_until

    sent = packets_from("a", session_key(a.sender, b.sender))
    ends_at = {packet.number: count for packet, count in sent}
    answers = [it for it, _ in packets_from("b", session_key(b.sender, a.sender)) if it.report]
    assert [it.report.wire_bytes for it in answers] == [ends_at[it.ack.latest] for it in answers]
    rhythms = [it.report.rhythm for it in answers]
    assert None in rhythms
    assert (pytest.approx(960, rel=0.05), 64) in rhythms


@pytest.mark.parametrize("mode", SESSIONS)
@pytest.mark.parametrize(("speaker", "listener"), ["ab", "ba"])
def test_an_end_of_today_follows_a_recorded_peer(mode, speaker, listener):
    session, rng = SESSIONS[mode], Random(0)
    config = replace(LinkConfig(max_payload=64), reliable=mode.startswith("reliable"))
    if config.reliable:
        rng.randrange = lambda *_: first_packet(session, listener).sender
    link = new_link(config, rng, 0)
    for time, wire in wire_from(session, speaker):
        link.receive_data(wire, time)
    first, *data, last = iter(link.next_event, None)
    assert (type(first), last) == (Connected, StreamEnded())
    assert b"".join(event.data for event in data).hex() == session[f"{speaker}_to_{listener}"]


def test_a_one_way_end_of_today_writes_the_recorded_bytes():
    """A reliable link's timing and choice of code are its own affair, and so are not compared."""
    for mode, session in session_vectors().items():
        if mode.startswith("fec_only"):
            for end in "ab":
                now, then = (wire_from(it, end) for it in (session, SESSIONS_2[mode]))
                assert b"".join(wire for _, wire in now) == b"".join(wire for _, wire in then)
