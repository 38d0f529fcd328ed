"""The C end's FEC-only link, facing the Python's."""

import json

import pytest

from hamlink import FrameEncoder
from hamlink.link.packets import FecKind, FecPacket, Hello
from hamlink.testing import BitFlips, Channel, Injector

from ..cli.conftest import failure, hamlink
from ..support import DATA, noise
from .puppet import Error, Message


def sent(puppet):
    wire = b""
    while piece := puppet.call("fec_transmit", 50):
        wire += piece
    return wire


def stream(puppet, data):
    wire = b""
    while data:
        puppet.call("fec_write", data=data)
        data = data[puppet.result :]
        wire += sent(puppet)
    puppet.call("fec_write_eof")
    return wire + sent(puppet)


def heard(puppet, *packets):
    wire = b"".join(FrameEncoder().encode(packet.pack()) for packet in packets)
    return puppet.messages("fec_receive", data=wire)


def data(number, stream=7):
    return FecPacket(FecKind.DATA, stream, number, b"%d" % number)


@pytest.mark.parametrize(
    ("options", "rate"), [({}, 1e-4), ({"short": True}, 1e-4), ({"depth": 47}, 2e-2)]
)
def test_python_reads_its_streams(puppet, options, rate):
    assert not puppet.init_fec(**options)
    wire = stream(puppet, noise(2000)) + stream(puppet, b"") + stream(puppet, b"again")
    damaged = Injector(Channel(BitFlips(rate))).apply(wire)
    assert damaged != wire
    assert hamlink("decode", input=damaged).stdout == noise(2000) + b"again"
    stats = puppet.stats("fec_stats")
    assert (stats["bytes_sent"], stats["wire_bytes_sent"]) == (2005, len(wire))


def test_its_abort_is_no_clean_end(puppet):
    puppet.init_fec()
    puppet.call("fec_write", data=b"half")
    puppet.call("fec_abort")
    puppet.call("fec_write_eof")
    assert "end of the stream is missing" in failure("decode", input=sent(puppet))


@pytest.mark.parametrize("flags", [[], ["--short-frames"], ["--expected-loss", "0.1"]])
def test_it_reads_pythons_streams(puppet, flags):
    puppet.init_fec(max_payload=128)
    wire = hamlink("encode", "--max-payload", 64, *flags, input=noise(2000)).stdout
    messages = puppet.messages("fec_receive", data=Injector(Channel(BitFlips(2e-4))).apply(wire))
    assert b"".join(message.data for message in messages) == noise(2000)
    assert [message[1:] for message in messages if any(message[1:])] == [(Error.OK, True)]
    assert not puppet.result


@pytest.mark.parametrize("name", ["sessions", "sessions_2"])
def test_it_reads_the_golden_streams(puppet, name):
    puppet.init_fec(max_payload=1024)
    session = json.loads((DATA / f"{name}.json").read_text())["fec_only"]
    wire = b"".join(bytes.fromhex(w["wire"]) for w in session["writes"] if w["from"] == "a")
    messages = puppet.messages("fec_receive", data=wire)
    assert b"".join(message.data for message in messages).hex() == session["a_to_b"]
    assert messages[-1].is_last


@pytest.mark.parametrize(
    ("packets", "error", "lost"),
    [
        ([data(0), data(3)], Error.DATA_LOST, 2),
        ([data(5)], Error.DATA_LOST, 5),
        ([data(0), data(1), data(0)], Error.PEER_RESTARTED, 1),
        ([data(0), data(1, stream=8)], Error.PEER_RESTARTED, 2),
        ([data(0), FecPacket(FecKind.END, 7, 1), data(2)], Error.DATA_LOST, 2),
    ],
)
def test_no_gap_is_silent(puppet, packets, error, lost):
    puppet.init_fec()
    *before, last = heard(puppet, *packets)
    assert not any(message.error for message in before)
    assert last == Message(packets[-1].data, error)
    assert puppet.result  # the stream has not ended
    assert puppet.stats("fec_stats")["frames_lost"] == lost


def test_other_mishaps_are_named(puppet):
    puppet.init_fec()
    assert heard(puppet, FecPacket(FecKind.ABORT, 7, 0)) == [Message(b"", Error.PEER_ABORTED)]
    too_long = FecPacket(FecKind.DATA, 7, 0, bytes(200))
    assert heard(puppet, too_long) == [Message(b"", Error.FRAME_TOO_LONG)]
    hello = Hello(sender=1, heard=0, max_payload=1, window=1)
    assert heard(puppet, hello) == [Message(b"", Error.WRONG_MODE)]
    assert puppet.frames(sent(puppet))[0][0] == FecKind.ABORT


def test_a_stream_in_layers_is_not_passed_over_in_silence(puppet):
    puppet.init_fec()
    wire = hamlink("encode", input=b"plain").stdout
    wire += hamlink("encode", "--expected-ber", 1e-2, input=b"layered").stdout
    assert puppet.messages("fec_receive", data=wire)[2] == Message(b"", Error.WRONG_FORMAT)


def test_its_own_echo_is_ignored(puppet):
    puppet.init_fec(short=True)
    assert puppet.messages("fec_receive", data=stream(puppet, b"mine")) == []
    assert puppet.stats("fec_stats")["frames_echoed"] == 2


@pytest.mark.parametrize(
    "settings",
    [{"max_payload": 0}, {"burst_bits": 4097}, {"depth": 2}, {"depth": 3, "max_payload": 4096}],
)
def test_bad_settings_are_refused(puppet, settings):
    assert puppet.init_fec(**settings) is Error.BAD_CONFIG
