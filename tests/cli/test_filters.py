import json
import os
import re
import shlex
import subprocess
import time

import pytest

from hamlink import FrameDecoder, FrameEncoder
from hamlink.link.packets import FecKind, FecPacket
from hamlink.testing import BitFlips, Channel, Injector, LoseChunks
from hamlink.transfer.capture import Capture

from ..link.oneway import frames_of
from ..support import DATA, flip, noise
from .conftest import HAMLINK, failure, hamlink, wait_for

PLAIN = noise(10_000)


@pytest.fixture(scope="module")
def wire():
    return hamlink("encode", input=PLAIN).stdout


@pytest.mark.parametrize("size", [0, 300_000])
def test_round_trip_through_files(tmp_path, size):
    plain, coded, copy = (tmp_path / name for name in ("plain", "coded", "copy"))
    plain.write_bytes(noise(size))
    hamlink("encode", plain, coded, "--data-bits", 11, "--parity", "odd", "--max-payload", 16000)
    hamlink("decode", coded, copy)
    assert copy.read_bytes() == noise(size)


def test_a_raw_capture_with_noise_and_two_streams(wire):
    damaged = flip(wire, 500, 20_000)
    capture = b"boot\r\n" + damaged[:5000] + damaged[5001:] + noise(99) + wire + b"login: "
    result = hamlink("decode", "--json", input=capture)
    stats = json.loads(result.stderr)
    assert result.stdout == PLAIN * 2
    assert (stats["bits_corrected"], stats["slips_repaired"], stats["bytes_skipped"]) == (2, 1, 112)


def test_a_lost_frame_says_where_and_can_be_salvaged(wire, tmp_path):
    damaged, copy = wire[:2500] + wire[3000:], tmp_path / "copy"
    copy.write_bytes(b"precious")
    line = failure("decode", "-", copy, input=damaged)
    assert "lost 1 frame at output byte 2,048 (input byte 2,382)" in line
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"precious"]
    assert hamlink("decode", input=damaged, status=1).stdout == PLAIN[:2048]
    hamlink("decode", "-", copy, "--salvage", input=damaged, status=1)
    assert copy.read_bytes() == PLAIN[:2048] + PLAIN[3072:]


def test_a_cut_end_says_where(wire):
    assert "missing at output byte 3,072" in failure("decode", input=wire[: 3 * 1191])
    assert "before the end of the last" in failure(
        "decode", input=wire[:5000] + hamlink("encode").stdout
    )


def test_a_repeated_end_mark_is_no_loss(wire):
    end = hamlink("encode").stdout  # nothing but an end mark, for its length
    assert hamlink("decode", input=wire + wire[-len(end) :]).stdout == PLAIN


def test_input_that_is_no_stream_is_named():
    writes = json.loads((DATA / "sessions.json").read_text())["reliable"]["writes"]
    assert "reliable link" in failure("decode", input=bytes.fromhex(writes[0]["wire"]))
    assert "empty" in failure("decode")
    assert "no frame in 10,000 bytes" in failure("decode", input=PLAIN)
    assert "bare frames" in failure("decode", input=FrameEncoder().encode(b"bare"))


def test_the_filters_pass_bytes_on_at_once(start):
    encoder = start("encode", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    decoder = start("decode", stdin=encoder.popen.stdout)
    encoder.popen.stdin.write(b"!")
    encoder.popen.stdin.flush()
    assert wait_for(lambda: decoder.stdout) == b"!"


def test_dev_stdout_is_written_to_and_not_replaced(wire, tmp_path, start):
    (tmp_path / "wire").write_bytes(wire)
    (tmp_path / "log").write_bytes(b"keep")
    with open(tmp_path / "log", "ab") as log:
        start("decode", tmp_path / "wire", "/dev/stdout", stdout=log).ends()
    assert (tmp_path / "log").read_bytes() == b"keep" + PLAIN


@pytest.mark.parametrize("size", [10, 10_000])
@pytest.mark.slow
def test_the_same_file_twice_is_never_taken_for_one(size):
    wire = hamlink("encode", input=PLAIN[:size]).stdout
    end = len(hamlink("encode").stdout)
    assert "before the end of the last" in failure("decode", input=wire[:-end] + wire)
    salvaged = hamlink("decode", "--salvage", input=wire[:-end] + wire, status=1)
    assert salvaged.stdout == PLAIN[:size] * 2
    only_its_end = noise(len(wire) - end) + wire[-end:]
    assert "lost" in failure("decode", input=wire + only_its_end)


def test_a_frame_that_the_line_repeats_is_taken_once(wire):
    assert hamlink("decode", input=wire[: 2 * 1191] + wire[1191:]).stdout == PLAIN


def test_a_later_stream_of_which_nothing_can_be_read_is_reported():
    wire = hamlink("encode", input=PLAIN[:600]).stdout
    for capture in wire + wire[:-106], wire + wire[:300] + wire:
        assert "after the end of a stream at output byte 600" in failure("decode", input=capture)


def test_a_stream_coded_for_its_line_comes_through_it(tmp_path):
    flags = "--expected-ber", "1e-2", "--expected-loss", "0.2", "--max-payload", 200
    wire = hamlink("encode", *flags, input=PLAIN).stdout
    line = Injector(Channel(BitFlips(1e-2), LoseChunks(0.1, 500)))
    result = hamlink("decode", input=line.apply(wire + wire))
    assert result.stdout == 2 * PLAIN
    assert b" rebuilt, 0 lost" in result.stderr


def test_what_was_salvaged_says_what_to_tell_the_sender():
    wire = Injector(Channel(BitFlips(1e-3))).apply(hamlink("encode", input=noise(200_000)).stdout)
    last = hamlink("decode", "--salvage", input=wire, status=1).stderr.decode().splitlines()[-1]
    rate, loss = map(float, re.search(r"about (\S+) and it loses (\S+) of", last).groups())
    assert (rate, loss) == (pytest.approx(1e-3, rel=0.15), pytest.approx(0.25, abs=0.08))


def test_encode_sends_parity_when_its_source_pauses(start):
    encoder = start("encode", "--expected-loss", "0.1", stdin=subprocess.PIPE)
    encoder.popen.stdin.write(b"reading 1\n")
    encoder.popen.stdin.flush()
    wait_for(lambda: len(FrameDecoder().feed(encoder.stdout)) == 5)
    assert hamlink("decode", input=encoder.stdout[70:], status=1).stdout == b"reading 1\n"
    encoder.popen.stdin.close()
    encoder.ends()


def test_fill_keeps_later_offsets_right(wire):
    marker_lost = wire[:1191] + wire[5 * 1191 :]  # frames 1 to 4
    result = hamlink("decode", "--fill", input=marker_lost, status=1)
    assert result.stdout == PLAIN[:1024] + bytes(4096) + PLAIN[5120:]
    assert b"4,096 zero bytes, which is right if each lost frame had 1,024" in result.stderr


def test_fill_takes_the_size_of_an_uneven_frame_from_its_marker():
    parts = PLAIN[:700], PLAIN[700:1000], PLAIN[1000:1500], PLAIN[1500:1600]
    packets = [FecPacket(FecKind.DATA, 7, number, part) for number, part in enumerate(parts)]
    frames = [FrameEncoder().encode(p.pack()) for p in [*packets, FecPacket(FecKind.END, 7, 4)]]
    for lost in 1, 3:
        frames[lost] = frames[lost][:20] + bytes(60) + frames[lost][80:]
    result = hamlink("decode", "--salvage", "--fill", "--json", input=b"".join(frames), status=1)
    assert result.stdout == parts[0] + bytes(300) + parts[2] + bytes(100)
    assert b'"bytes_filled": 400' in result.stderr


@pytest.mark.parametrize("settings", [{}, {"expected_ber": 1e-2}])
def test_a_stream_that_is_too_noisy_is_told_from_a_foreign_one(settings, tmp_path):
    def complaint(data):
        (tmp_path / "input").write_bytes(data)
        with open(tmp_path / "input", "rb") as file, pytest.raises(OSError, match="input") as error:
            list(Capture(repair=True, salvage=False, fill=False).read(file.fileno()))
        return str(error.value)

    wire = b"".join(frames_of(noise(30_000), **settings))
    for rate in 0.08, 0.12:
        assert "too noisy" in complaint(Injector(Channel(BitFlips(rate))).apply(wire))
    for foreign in noise(300_000), bytes(9999), wire[:3].ljust(50) * 999, b"text\n":
        assert "not hamlink's" in complaint(foreign)


def test_standard_streams_that_do_not_block(start):
    (source, feed), (drain, sink) = os.pipe(), os.pipe()
    for descriptor in source, sink:
        os.set_blocking(descriptor, False)
    encoder = start("encode", stdin=source, stdout=sink)
    os.close(source)
    os.close(sink)
    with open(feed, "wb", buffering=0) as into, open(drain, "rb") as out:
        into.write(b"!")
        wire = out.read(1)  # so it has found its input empty since
        into.write(noise(65_000))  # whose frames are more than a pipe holds
        into.close()
        time.sleep(0.2)
        wire += out.read()
    encoder.ends()
    assert hamlink("decode", input=wire).stdout == b"!" + noise(65_000)


@pytest.mark.parametrize(
    ("command", "status"),
    [("encode /dev/null out >&-", 0), ("explain 1 >&-", 1), ("decode <&-", 1)],
)
def test_a_standard_stream_that_is_closed(command, status, tmp_path):
    line = f"{shlex.join(HAMLINK)} {command}"
    result = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True)
    said = b"hamlink: standard input or output is closed\n" * status
    assert (result.returncode, result.stderr) == (status, said)
