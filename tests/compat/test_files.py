"""Frames, encoded files and sent files pass between earlier releases and today, both ways."""

import subprocess

import pytest

import hamlink
from hamlink.testing import BitFlips, Channel, Injector
from hamlink.transfer.names import partial_path

from ..cli.conftest import HAMLINK, start  # noqa: F401
from ..link.oneway import frames_of
from ..support import flip, noise
from .conftest import releases

SHORT = "--short-frames", "--max-payload", "50"


@pytest.fixture(params=["old to new", "new to old"])
def commands(request, old_command):
    return (old_command, HAMLINK) if request.param == "old to new" else (HAMLINK, old_command)


@pytest.mark.parametrize(
    "settings", [{}, {"data_bits": 1, "parity": "odd"}, {"burst_bits": 999, "extended": False}]
)
def test_frames_are_the_same_bytes(old, settings):
    before, after = (p.FrameEncoder(p.LinkConfig(**settings)) for p in (old, hamlink))
    for size in 0, 1, 100, 1024:
        wire = before.encode(noise(size))
        assert after.encode(noise(size)) == wire
        assert [f.payload for f in hamlink.FrameDecoder().feed(flip(wire, 80))] == [noise(size)]


def test_encode_and_decode(commands):
    encoder, decoder = commands
    wire = subprocess.check_output([*encoder, "encode"], input=noise(50_000))
    plain = subprocess.check_output([*decoder, "decode"], input=flip(wire, 999) + wire)
    assert plain == 2 * noise(50_000)


@pytest.mark.parametrize("mode", ["--reliable", pytest.param("--fec-only", marks=pytest.mark.slow)])
def test_send_and_receive(commands, mode, start, tmp_path):  # noqa: F811
    (tmp_path / "file").write_bytes(noise(200_000))
    receiver = start("receive", tmp_path / "copy", "listen://:0", mode, program=commands[1])
    start("send", tmp_path / "file", receiver.url, mode, program=commands[0]).ends()
    receiver.ends()
    assert (tmp_path / "copy").read_bytes() == noise(200_000)


@releases(1)
@pytest.mark.slow
def test_release_1_never_ends_cleanly_without_a_stream_that_it_cannot_read(old_command):
    plain, parity, layered, short = (
        subprocess.check_output([*HAMLINK, "encode", *flags], input=noise(5000))
        for flags in ([], ["--expected-loss", "0.1"], ["--expected-ber", "1e-2"], SHORT)
    )
    assert subprocess.check_output([*old_command, "decode"], input=parity) == noise(5000)
    for wire in layered, plain + layered, layered + plain, short, plain + short, short + plain:
        result = subprocess.run([*old_command, "decode"], input=wire, capture_output=True)
        assert (result.returncode, b"lost 1 frame" in result.stderr) == (1, True)


@releases(1)
@pytest.mark.parametrize("rate", [1e-2, 3e-2])
def test_release_1_is_told_of_layers_even_through_their_noise(old, rate):
    wire = b"".join(frames_of(noise(3000), expected_ber=rate, max_payload=100))
    for seed in range(30):
        assert old.FrameDecoder().feed(Injector(Channel(BitFlips(rate), seed=seed)).apply(wire))


@releases(1)
@pytest.mark.slow
def test_release_1_is_not_sent_several_files(old_command, start, tmp_path):  # noqa: F811
    receiver = start("receive", tmp_path / "copy", "listen://:0", program=old_command)
    sender = start("send", __file__, hamlink.__file__, receiver.url)
    assert "one file at a time" in sender.ends(1).stderr
    receiver.ends(1)
    assert not (tmp_path / "copy").exists()


@releases(2)
@pytest.mark.slow
@pytest.mark.parametrize("flags", [("--expected-loss", "0.1"), ("--expected-ber", "1e-2"), SHORT])
def test_encode_and_decode_in_the_formats_that_release_2_added(commands, flags):
    encoder, decoder = commands
    wire = subprocess.check_output([*encoder, "encode", *flags], input=noise(5000))
    assert subprocess.check_output([*decoder, "decode"], input=flip(wire, 999)) == noise(5000)


@releases(2)
@pytest.mark.slow
def test_a_directory_is_sent_and_a_partial_file_is_resumed(commands, start, tmp_path):  # noqa: F811
    files = {"logs/a": noise(50_000), "logs/b": b""}
    for folder in "logs", "inbox/logs":
        (tmp_path / folder).mkdir(parents=True)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    partial_path(tmp_path / "inbox/logs/a", resumable=True).write_bytes(files["logs/a"][:20_000])
    receiver = start("receive", tmp_path / "inbox", "listen://:0", "--resume", program=commands[1])
    sender = start("send", tmp_path / "logs", receiver.url, program=commands[0])
    assert "the receiver had 20,000 already" in sender.ends().stderr
    receiver.ends()
    assert {name: (tmp_path / "inbox" / name).read_bytes() for name in files} == files
