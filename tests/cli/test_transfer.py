import hashlib
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hamlink.testing import BitFlips, Channel, Injector
from hamlink.transfer.messages import MAGIC, Entry, Kind, pack

from ..support import ROOT, noise
from .conftest import failure, hamlink, wait_for

MODES = pytest.mark.parametrize("mode", [[], ["--fec-only"]], ids=["reliable", "fec"])


@pytest.fixture
def files(tmp_path):
    folder = tmp_path / "files"
    folder.mkdir()
    (folder / "source").write_bytes(noise(1_000_000))
    (folder / "target").write_bytes(b"precious")
    return folder / "source", folder / "target"


def is_untouched(target):
    return (target.read_bytes(), len(list(target.parent.iterdir()))) == (b"precious", 2)


@MODES
@pytest.mark.parametrize("medium", ["tcp", "pty"])
@pytest.mark.slow
def test_the_examples_count_exactly_what_was_injected(start, cable, files, tmp_path, medium, mode):
    source, target = files
    examples, python = ROOT / "examples", {"program": [sys.executable]}
    faults = "--burst", "24:20000/"
    if medium == "tcp":
        receiver = start(examples / "receiver.py", target, ":0", *mode, **python)
        tool = ROOT / "tools/lossy_loopback.py"
        lossy = start(tool, "listen://:0", receiver.url, "--json", *faults, **python)
        where = [f"localhost:{lossy.port}"]
    else:
        lossy, *_ = cable(*faults)
        where = [tmp_path / "ttyA", "--baud", 12_000_000]
        receiver = start(examples / "receiver.py", target, tmp_path / "ttyB", *mode, **python)
        receiver.says("waiting")
    start(examples / "sender.py", source, *where, *mode, **python).ends()
    stats, injected = json.loads(receiver.ends().stdout), json.loads(lossy.stop().stdout)
    assert target.read_bytes() == source.read_bytes()
    assert stats["bits_corrected"] + stats["marker_errors"] == injected["forward"]["bits_flipped"]
    assert (stats["bits_corrected"] > 500, injected["back"]["bits_flipped"]) == (True, 0)


def test_send_and_receive_over_a_noisy_socket(start, files):
    source, target = files
    target.chmod(0o640)
    receiver = start("receive", target, "listen://:0", "--json")
    lossy = start(
        "lossy", "listen://:0", receiver.url, "--ber", 1e-3, "--drop-bytes", 1e-4, "--once"
    )
    sent = json.loads(hamlink("send", source, lossy.url, "--json").stdout)
    assert target.read_bytes() == source.read_bytes()  # already, when the sender ends
    received = json.loads(receiver.ends().stdout)
    assert sent["sha256"] == received["sha256"] == hashlib.sha256(noise(1_000_000)).hexdigest()
    assert target.stat().st_mode & 0o777 == 0o640
    assert "bits flipped" in lossy.ends().stderr


def test_one_way_over_a_serial_line_between_standard_streams(start, cable):
    _, a, b = cable("--ber", 1e-5, "--outage", "/0")
    receiver = start("receive", "-", b, "--fec-only")
    receiver.says("waiting")
    hamlink("send", "-", a, "--fec-only", input=noise(100_000))
    assert receiver.ends().stdout == noise(100_000)


def test_one_way_through_a_pipe(files):
    source, target = files
    wire = hamlink("send", source, "-", "--fec-only").stdout
    cut, holed = wire[:500_000], wire[:5000] + wire[6000:]
    assert "end of the stream is missing" in failure(
        "receive", target, "-", "--fec-only", input=cut
    )
    assert "lost" in failure("receive", target, "-", "--fec-only", input=holed)
    assert is_untouched(target)
    assert hamlink("receive", target, "-", "--fec-only", input=wire).stdout == b""
    assert target.read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (b"just some other bytes", "not `hamlink send`"),
        (b"hamfile\x01" + (4).to_bytes(8) + b"data" + bytes(32), "SHA-256"),
        (b"hamfile\x01" + (9).to_bytes(8) + b"data" + bytes(32), "only 4 of 9 bytes"),
        (b"hamfile\x01" + (2).to_bytes(8) + b"data" + bytes(32), "more than the 2 bytes"),
    ],
)
def test_a_wrong_stream_harms_nothing(files, stream, cause):
    wire = hamlink("encode", input=stream).stdout
    assert cause in failure("receive", files[1], "-", "--fec-only", input=wire)
    assert is_untouched(files[1])


@pytest.mark.parametrize("victim", ["sender", "receiver"])
def test_an_interrupted_transfer_fails_at_both_ends_and_harms_nothing(start, cable, files, victim):
    source, target = files
    _, a, b = cable("--line-baud", 115200)
    ends = {"receiver": start("receive", target, b), "sender": start("send", source, a)}
    wait_for(lambda: any(path.stat().st_size for path in target.parent.glob(".*.part")))
    ends.pop(victim).stop(signal.SIGINT, 130)
    (other,) = ends.values()
    assert "the peer aborted" in other.ends(1).stderr
    assert is_untouched(target)


def test_a_full_disk_fails_the_sender_too(start, files):
    receiver = start("receive", "/dev/full", "listen://:0")
    assert "aborted" in failure("send", files[0], receiver.url)
    assert "No space left" in receiver.ends(1).stderr


@MODES
def test_the_sender_may_be_the_one_that_makes_the_pty(start, tmp_path, mode):
    port = tmp_path / "tty"
    sender = start("send", "-", f"pty:{port}", *mode, stdin=subprocess.PIPE)
    wait_for(port.exists)
    with open(port, "r+b", buffering=0) as line:
        sender.popen.stdin.write(noise(30_000))
        sender.popen.stdin.close()
        if mode:  # opening a serial port empties it, so read it as it is
            receiver = start("receive", "-", "-", *mode, stdin=line)
        else:
            receiver = start("receive", "-", port)
        assert receiver.ends().stdout == noise(30_000)
    sender.ends()
    assert not port.is_symlink()


def test_a_terminal_gets_a_progress_bar(start, files):
    source, target = files
    master, slave = os.openpty()
    receiver = start("receive", target, "listen://:0")
    env = os.environ | {"TERM": "xterm"}
    sender = start("send", source, receiver.url, stderr=slave, env=env)
    shown = b""
    while b"SHA-256" not in shown:
        shown += os.read(master, 9999)
    sender.ends()
    os.close(master)
    os.close(slave)
    assert b"sending" in shown
    assert b"\x1b[" in shown


def test_the_lossy_loopback_repeats_itself_and_passes_on_half_close(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        lossy = start(
            "lossy", "listen://:0", "tcp://{}:{}".format(*server.getsockname()), "--ber", "0.01/"
        )
        copies = []
        for piece in 5000, 7:
            with socket.create_connection(("127.0.0.1", lossy.port)) as client:
                for i in range(0, 5000, piece):
                    client.sendall(noise(5000)[i : i + piece])
                client.shutdown(socket.SHUT_WR)
                with server.accept()[0] as peer:
                    copies.append(peer.recv(9999, socket.MSG_WAITALL))
                    peer.sendall(noise(5000))
                assert client.recv(9999, socket.MSG_WAITALL) == noise(5000)
    assert copies[0] == copies[1] != noise(5000)
    assert "forward: 10,000 bytes in" in lossy.stop(signal.SIGINT).stderr


def test_the_lossy_loopback_passes_on_a_failure(start):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        lossy = start("lossy", "listen://:0", "tcp://{}:{}".format(*closed.getsockname()))
        with (
            pytest.raises(ConnectionResetError),
            socket.create_connection(("127.0.0.1", lossy.port)) as client,
        ):
            client.recv(1)


def test_a_sender_with_nothing_to_read_still_notices_a_dead_receiver(start, files):
    receiver = start("receive", files[1], "listen://:0")
    sender = start("send", "-", receiver.url, stdin=subprocess.PIPE)
    sender.popen.stdin.write(noise(300_000))  # more than a pipe holds, so it has connected
    sender.popen.stdin.flush()
    receiver.stop(status=143)
    sender.ends(1)


def test_a_one_way_receiver_that_fails_says_what_to_set_and_that_then_works(tmp_path):
    def heard(*flags):
        wire = hamlink("send", tmp_path / "file", "-", "--fec-only", *flags).stdout
        return Injector(Channel(BitFlips(3e-3))).apply(wire)

    (tmp_path / "file").write_bytes(noise(20_000))
    receive = "receive", tmp_path / "copy", "-", "--fec-only"
    assert "--expected-ber" in failure(*receive, input=heard())
    hamlink(*receive, input=heard("--expected-ber", "3e-3"))
    assert (tmp_path / "copy").read_bytes() == noise(20_000)


@pytest.mark.parametrize("victim", ["sender", "receiver", "line"])
@pytest.mark.slow
def test_a_transfer_goes_on_after_a_kill(start, cable, tmp_path, victim):
    (source := tmp_path / "source").write_bytes(noise(150_000))
    inbox, slow = tmp_path / "inbox", ("--line-baud", 500_000, "--ber", 1e-4)
    lossy, a, b = cable(*slow)
    receive = "receive", f"{inbox}/", b, "--resume"
    ends = {"line": lossy, "receiver": start(*receive), "sender": start("send", source, a)}
    wait_for(lambda: any(path.stat().st_size > 50_000 for path in inbox.glob(".*.part")))
    ends[victim].stop(signal.SIGKILL, -signal.SIGKILL)
    if victim == "line":
        assert "kept" in ends["receiver"].ends(1).stderr
        cable(*slow)
    if victim != "sender":
        ends["receiver"] = start(*receive)
        ends["sender"].ends(1)
    sent = json.loads(hamlink("send", source, a, "--json").stdout)
    ends["receiver"].ends()
    assert [path.read_bytes() for path in inbox.iterdir()] == [noise(150_000)]
    assert sent["bytes_reused"] > 50_000
    assert sent["stats"]["bytes_sent"] < 150_000 - sent["bytes_reused"] + 200


@pytest.mark.slow
def test_a_sender_that_is_run_again_succeeds_without_resume(start, cable, files):
    source, target = files
    _, a, b = cable("--line-baud", 115200)
    receiver, first = start("receive", target, b), start("send", source, a)
    wait_for(lambda: any(path.stat().st_size for path in target.parent.glob(".*.part")))
    first.stop(signal.SIGKILL, -signal.SIGKILL)
    hamlink("send", "-", a, input=b"second")
    assert "the peer restarted" in receiver.ends().stderr
    assert target.read_bytes() == b"second"


@pytest.mark.slow
def test_on_a_half_duplex_line_neither_end_of_a_failed_transfer_needs_a_timeout(
    start, cable, files
):
    line = "--half-duplex", "--line-baud", 19200
    _, a, b = cable(*line)
    receiver = start("receive", "/dev/full", b, *line, "--peer-timeout", 0)
    cause = failure("send", files[0], a, *line, "--peer-timeout", 0)
    assert "the peer aborted: source: No space left on device" in cause
    assert "No space left on device" in receiver.ends(1).stderr


def test_the_sender_shows_what_the_receiver_corrected(start, files, tmp_path):
    receiver = start("receive", f"{tmp_path}/inbox/", "listen://:0")
    lossy = start("lossy", "listen://:0", receiver.url, "--ber", "1e-5/", "--once")
    said = hamlink("send", files[0].parent, __file__, lossy.url).stderr.decode()
    count = receiver.ends().says(r"(\d+) bits corrected")[1]
    assert int(count) > 50
    assert f"{count} bits corrected by the receiver" in said
    assert "sent 3 files" in said
    assert (tmp_path / "inbox/files/target").read_bytes() == b"precious"


def test_one_way_a_single_file_has_its_name_only_if_asked(files, tmp_path):
    for flags in [], ["--names"]:
        wire = hamlink("send", files[1], "-", "--fec-only", *flags).stdout
        hamlink("receive", f"{tmp_path}/inbox/", "-", "--fec-only", input=wire)
    assert sorted(os.listdir(tmp_path / "inbox")) == ["received", "target"]


def test_a_signal_ends_the_wait_for_a_pipes_reader(start, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    receiver = start("receive", tmp_path / "pipe", "listen://:0")
    wait_for(
        lambda: (
            Path(f"/proc/{receiver.popen.pid}/wchan").read_text()
            in ("wait_for_partner", "fifo_open")
        )
    )
    assert receiver.stop(status=143).stderr == ""


def test_a_withdrawn_file_fails_the_receiver_and_its_name_cannot_drive_the_terminal(tmp_path):
    listing = pack(Kind.ENTRY, Entry("\x1b[2J").pack()) + pack(Kind.LISTED)
    wire = hamlink("encode", input=MAGIC + listing + pack(Kind.WITHDRAWN, b"\x1b[2J")).stdout
    result = hamlink("receive", tmp_path, "-", "--fec-only", input=wire, status=1)
    assert result.stderr.endswith(b"1 file could not be sent\n")
    assert b"\x1b" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_stream_that_is_merely_cut_is_not_blamed_on_noise(files):
    wire = hamlink("send", files[0], "-", "--fec-only").stdout
    assert "--expected" not in failure("receive", files[1], "-", "--fec-only", input=wire[:3000])
