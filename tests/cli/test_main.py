import json
import re
import signal
import socket
import subprocess
import time
from importlib.metadata import version

import pytest
from click.testing import CliRunner

from hamlink.cli.group import cli, invoke
from hamlink.cli.options import seconds

from ..support import noise
from .conftest import failure, hamlink


@pytest.fixture
def complaint(capsys, monkeypatch):
    """The one line with which a command fails, in this process."""
    monkeypatch.setattr("hamlink.cli.group.say_what_is_logged", lambda: None)

    def complaint(*args, status=2):
        assert invoke(list(args)) == status
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return complaint


@pytest.mark.parametrize("command", sorted(cli.commands))
def test_every_command_has_an_example_and_json(command):
    text = CliRunner().invoke(cli, [command, "--help"]).stdout
    assert "Example" in text
    assert f"  hamlink {command}" in text or f"| hamlink {command}" in text
    assert "--json" in text


def test_version():
    assert version("hamlink") in hamlink("--version").stdout.decode()


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("nonsense", "No such command"),
        ("encode --data-bits 300", "--data-bits must be a whole number from 1 to 247"),
        ("send - localhost:9000", "write tcp://localhost:9000 to connect"),
        ("send - tcp://localhost", "must be tcp://HOST:PORT"),
        ("send - tcp://localhost:99999", "must be tcp://HOST:PORT"),
        ("send - udp://localhost:1", "is no endpoint"),
        ("send - serial:///dev/x?xonxoff=1", "no XON/XOFF"),
        ("send - serial:///dev/x?baud=fast", "baud must be a whole number"),
        ("send - -", "cannot be both"),
        ("bridge --plain - --link -", "cannot both be"),
        ("lossy - listen://:0 --burst 30", "is not BITS:EVERY_BYTES"),
        ("lossy - listen://:0 --ber 2", "from 0 to 1"),
        ("bridge --plain listen://:0 --link pty:x --fec-only", "could not be kept apart"),
        ("bridge --plain - --link pty:x --interval nan", "at least 0.01"),
        ("bridge --plain TCP-LISTEN:80,fork --link pty:x", "write listen://:80"),
        ("bridge --plain a=- --plain b=pty:y --link pty:x", "must be the only"),
        ("bridge --plain pty:a --plain pty:b --link pty:x", "a name of its own"),
        ("bridge --plain a=pty:a --plain b=pty:b --link pty:x --fec-only", "need channels"),
        ("bridge --plain pty:a --link pty:x --max-lag gps=1", "names gps"),
        ("bridge --plain pty:a --link serial://x?7E1", "need 8 data bits"),
        ("receive - listen://:0 --resume", "needs a file or a directory"),
        ("send - COM3:9600", "write COM3 --baud 9600"),
        ("send - pty:x --turnaround 5parsecs", "is no time"),
        ("receive listen://:0 file", "the file comes first"),
        ("lossy - listen://:0 --uart-noise 2", "from 0 to 1"),
        ("lossy - listen://:0 --buffer 9", "--buffer needs a baud rate"),
        ("lossy - listen://:0 --preset wifi", "is not one of 'lora'"),
        ("lossy - listen://:0 --air-baud 300", "--line-baud must be given with a modem"),
        ("lossy - listen://:0 --key-up 0", "--key-up needs a modem"),
        ("lossy - listen://:0 --preset lora --air-baud 0", "--air-baud must be"),
        ("lossy - listen://:0 --preset lora --packet 600", "--buffer must hold a packet of 600"),
        ("lossy - listen://:0 --preset lora --lose-packets 5", "--lose-packets must be"),
        ("lossy - listen://:0 --usb-jitter -1", "--usb-jitter must be"),
        ("lossy - listen://:0 --fades 20", "is not CLEAR:FADE"),
        ("lossy - listen://:0 --half-duplex --full-duplex", "cannot both be given"),
        ("demo --ber 0.1", "from 0 to 0.05"),
        ("sweep --plot picture.bmp", ".png"),
    ],
)
def test_a_mistake_in_the_arguments_gets_one_line(args, cause, complaint):
    assert cause in complaint(*args.split())


@pytest.mark.parametrize(
    "args",
    ["{}", "encode --parity {}", "encode --{}", "explain {}", "send - tcp://{}", "send {} -"],
)
def test_an_error_quotes_only_a_little(args, complaint):
    line = complaint(*args.format("z" * 5000).split(), status=1 if args == "send {} -" else 2)
    assert 20 < line.count("z") < 130


def test_times_as_people_type_them():
    typed = "0.02", "20ms", "20 MS", "2e-2s", "20000us", 0.02
    assert [seconds(text) for text in typed] == pytest.approx([0.02] * 6)
    assert (seconds("5min"), seconds("1.5h"), seconds("inf")) == (300, 5400, float("inf"))


def test_the_help_shows_each_summary_whole():
    shown = " ".join(hamlink("--help").stdout.decode().split())
    for name, command in cli.commands.items():
        assert f"{name} {command.help.splitlines()[0]}" in shown


@pytest.mark.slow
def test_a_mistake_about_an_endpoint_gets_its_cause(tmp_path, cable, start):
    assert "no such serial port" in failure("send", "-", tmp_path / "ttyNone")
    assert "not a serial port" in failure("send", "-", __file__)
    assert "not a serial port" in failure("send", "-", "/dev/null")
    assert "something else is at that path" in failure("send", "-", f"pty:{__file__}")
    assert "No such file" in failure("send", tmp_path / "none", "listen://:0")
    assert "No such file" in failure("receive", f"{tmp_path}/a/b/", "listen://:0")
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*taken.getsockname())
        assert "start the listening end" in failure("send", "-", f"tcp://{address}")
        taken.listen()
        assert "address is in use" in failure("send", "-", f"listen://{address}")
        assert "no answer in 0.2 s" in failure(
            "send", "-", f"tcp://{address}", "--connect-timeout", 0.2
        )
    _, a, _ = cable()
    assert "something else is at that path" in failure("send", "-", f"pty:{tmp_path}/ttyA")
    assert "no such host" in failure("send", "-", "tcp://127.0.0..1:9")
    start("receive", tmp_path / "copy", a).says("waiting")
    assert "port is busy" in failure("send", "-", a)


def test_a_port_that_is_not_permitted(monkeypatch):
    def refuse(device):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("hamlink.endpoints.claim._open", refuse)  # root is never refused
    with pytest.raises(OSError, match="not permitted; join the group"):
        cli.main(["send", __file__, "/dev/ttyPrivate"], standalone_mode=False)


@pytest.mark.slow
def test_a_wrong_baud_rate_is_suspected(cable, start, tmp_path):
    _, a, b = cable("--ber", 0.5)
    start("receive", tmp_path / "copy", b).says("waiting")
    with open(tmp_path / "ttyB", "wb", buffering=0) as far_end:
        sender = start("send", __file__, a, "--connect-timeout", 1)
        while sender.popen.poll() is None:
            far_end.write(b"\x55")
            time.sleep(0.05)
    assert "check the baud rate" in sender.ends(1).stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_a_filter_cleanly(start, tmp_path, number):
    encoder = start(
        "encode",
        "-",
        tmp_path / "coded",
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    encoder.popen.stdin.write(noise(300_000))  # more than a pipe holds, so it is running
    assert encoder.stop(number, 128 + number).stderr == ""
    assert not list(tmp_path.glob("*coded*"))


def test_a_closed_pipe_ends_a_filter_quietly(start):
    encoder = start("encode", "/dev/zero", stdout=subprocess.PIPE)
    encoder.popen.stdout.read(10)
    encoder.popen.stdout.close()
    assert encoder.ends(141).stderr == ""


def test_the_demo(tmp_path):
    (tmp_path / "file").write_bytes(noise(50_000))
    report = json.loads(hamlink("demo", tmp_path / "file", "--json").stdout)
    bare, protected = report["bare"], report["hamlink"]
    assert 0 < bare["bytes_damaged"] <= bare["flips_injected"]
    assert 0 < protected["bits_corrected"] <= protected["flips_injected"]
    assert (bare["sha256_matches"], protected["sha256_matches"]) == (False, True)
    tables = hamlink("demo").stdout
    assert re.findall(rb"rate of (\S+)", tables) == [b"0.0001", b"0.03"]
    assert re.findall(rb"SHA-256 matches +(\w+) +(\w+)", tables) == [(b"NO", b"yes")] * 2


def test_sweep(tmp_path):
    small = "sweep", "--ber", "0,1e-3", "--burst-lengths", 200, "--data-bits", 26, "--bytes", 5000
    files = "--csv", tmp_path / "s.csv", "--plot", tmp_path / "s.png"
    assert b"CRC and resend" in hamlink(*small, *files).stdout
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    points = json.loads(hamlink(*small, "--json").stdout)
    header, *rows = (tmp_path / "s.csv").read_text().splitlines()
    assert (header.split(","), len(rows)) == (list(points[0]), 15)
    assert (points[0]["frame_loss"], points[0]["goodput_formula"]) == (0, 256 / 351)


@pytest.mark.slow
def test_sweep_of_uart_noise_alone(tmp_path):
    small = "sweep", "--uart-noise", "0,1e-3,0.5", "--data-bits", 26, "--bytes", 2000
    files = "--csv", tmp_path / "s.csv", "--plot", tmp_path / "s.svg"
    table = hamlink(*small, *files).stdout.decode()
    assert ("UART 0.001" in table, "BER" in table, "Shannon" in table) == (True, False, False)
    assert "UART noise" in (tmp_path / "s.svg").read_text()
    rows = [row.split(",") for row in (tmp_path / "s.csv").read_text().splitlines()]
    assert [row[-1] for row in rows] == ["uart_noise_rate", *sorted(["0.0", "0.001", "0.5"] * 3)]
