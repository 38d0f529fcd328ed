"""What the commands show of the sender: its figures, and its trace."""

import json
import logging
import os
import re
from contextlib import contextmanager
from dataclasses import replace

import pytest
from click.testing import CliRunner
from rich.console import Console

from hamlink import Stats
from hamlink.cli.group import cli
from hamlink.cli.output import sender_summary
from hamlink.cli.status import Sample, tables

from ..support import noise
from .conftest import wait_for

TRACE_LINE = re.compile(r"trace: \d+\.\d{3} [0-9a-f]{8} \S.*")
TERMINAL = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
RADIO = Stats(
    bit_error_rate=1e-4,
    bits_corrected=12_345,
    frames_resent=67,
    code="(256,247)",
    round_trip_seconds=1.25,
    line_bytes_per_second=960.4,
    pace_bytes_per_second=11_520.0,
    congestion_window_bytes=2300,
    loss_cause="packet loss",
    waiting_for="congestion window",
)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").write_bytes(noise(20_000))
    return tmp_path / "source"


@contextmanager
def terminal():
    """Yield a terminal, and a function that reads it until some text has been shown."""
    master, slave = os.openpty()

    def read_until(text):
        shown = b""
        while text not in shown:
            shown += os.read(master, 9999)
        return shown

    try:
        yield slave, read_until
    finally:
        os.close(master)
        os.close(slave)


def drawn(samples, width=80):
    console = Console(width=width, force_terminal=False)
    with console.capture() as capture:
        console.print(tables(samples))
    return [" ".join(line.split()) for line in capture.get().splitlines()]


def test_the_live_tables_fit_80_columns():
    samples = [Sample("web 1", 11_000, 900, RADIO)]
    lines = drawn(samples)
    assert lines == drawn(samples, width=200)
    assert "web 1 11.0 kB/s 900 B/s 1.0e-04 12,345 67 (256,247) 1,250 ms" in lines
    assert lines[-3] == "line rate pace window loss waiting for"
    assert lines[-1] == "web 1 960 B/s 11.5 kB/s 2.3 kB packet loss congestion window"


def test_the_channels_of_a_link_share_a_row_of_sender_figures():
    other = replace(RADIO, pace_bytes_per_second=None, loss_cause=None, waiting_for="data")
    samples = [Sample(f"web {n}", n, 0, other if n == 2 else RADIO) for n in range(1, 5)]
    assert drawn(samples)[-2:] == [
        "web 1 +2 960 B/s 11.5 kB/s 2.3 kB packet loss congestion window",
        "web 2 960 B/s 2.3 kB data",
    ]


def test_many_channels_fit_24_lines():
    lines = drawn([Sample(str(n), 0, 0, RADIO) for n in range(256)])
    assert len(lines) < 24
    assert "and 240 more" in lines


def test_there_is_no_sender_table_without_figures():
    assert drawn([])[-1] == "no connection"
    assert "line rate" not in "".join(drawn([Sample("1", 0, 0, Stats(code="none"))]))


def test_the_summary_leaves_out_what_is_unknown():
    expected = "line rate: 960 B/s, pace: 11.5 kB/s, window: 2.3 kB, loss: packet loss"
    assert sender_summary(RADIO) == expected
    assert sender_summary(Stats(pace_bytes_per_second=30.0)) == "pace: 30 B/s"


def test_send_closes_with_the_senders_figures(start, source, tmp_path):
    receiver = start("receive", tmp_path / "target", "listen://:0")
    sender = start("send", source, receiver.url, "--line-baud", 1e6).ends()
    assert re.search(r"line rate: [\d.]+ kB/s, pace: 100.0 kB/s, window: \d", sender.stderr)
    assert "trace" not in sender.stderr
    assert "line rate" not in receiver.ends().stderr


def test_send_reports_the_senders_figures_as_json(start, source, tmp_path):
    receiver = start("receive", tmp_path / "target", "listen://:0")
    sender = start("send", source, receiver.url, "--line-baud", 1e6, "--json").ends()
    stats = json.loads(sender.stdout)["stats"]
    assert 0 < stats["line_bytes_per_second"] <= stats["pace_bytes_per_second"] == 100_000
    assert stats["congestion_window_bytes"] > 0
    assert stats["loss_cause"] is None


def test_the_progress_bar_has_the_senders_figures(start, source, tmp_path):
    receiver = start("receive", tmp_path / "target", "listen://:0")
    with terminal() as (slave, read_until):
        start("send", source, receiver.url, "--line-baud", 9600, stderr=slave, env=TERMINAL)
        shown = read_until(b"pace: 960 B/s, window: ")
    assert b"sending" in shown
    assert b"SHA-256" not in shown


def test_a_bridge_reports_the_senders_figures_and_traces(start, tmp_path):
    far = start("bridge", "--plain", f"pty:{tmp_path}/far", "--link", "listen://:0")
    flags = "--line-baud", 1e6, "--json", "--interval", 0.05, "--trace"
    near = start("bridge", "--plain", f"pty:{tmp_path}/near", "--link", far.url, *flags)
    wait_for(lambda: b'"status"' in near.stdout)
    events = map(json.loads, near.stop().stdout.splitlines())
    status = next(event for event in events if event["event"] == "status")
    assert status["pace_bytes_per_second"] == 100_000
    assert status["congestion_window_bytes"] > 0
    assert {"line_bytes_per_second", "loss_cause", "waiting_for"} <= status.keys()
    assert TRACE_LINE.search(near.stderr)
    assert not TRACE_LINE.search(far.stderr)


def test_a_trace_has_a_line_for_each_decision(start, source, tmp_path):
    receiver = start("receive", tmp_path / "target", "listen://:0", "--trace")
    sender = start("send", source, receiver.url, "--trace", "--json").ends()
    lines = sender.stderr.splitlines()
    assert all(map(TRACE_LINE.fullmatch, lines))
    frames_sent = json.loads(sender.stdout)["stats"]["frames_sent"]
    assert sum(line.split()[3] == "send" for line in lines) == frames_sent
    assert "state OPEN" in receiver.ends().stderr


def test_a_trace_takes_the_place_of_the_progress_bar(start, source, tmp_path):
    receiver = start("receive", tmp_path / "target", "listen://:0")
    with terminal() as (slave, read_until):
        start("send", source, receiver.url, "--trace", stderr=slave, env=TERMINAL)
        shown = read_until(b"SHA-256")
    assert TRACE_LINE.search(shown.decode())
    assert b"sending" not in shown


@pytest.mark.parametrize("command", ["demo", "sweep"])
def test_the_simulators_trace_and_then_put_the_logger_back(command, source):
    args = {
        "demo": [str(source), "--json"],
        "sweep": ["--ber", "1e-4", "--bytes", "500", "--data-bits", "64", "--fixed-payload", "16"],
    }
    result = CliRunner().invoke(cli, [command, *args[command], "--trace"])
    assert result.exit_code == 0
    assert TRACE_LINE.search(result.output)
    logger = logging.getLogger("hamlink.link")
    assert (logger.level, logger.handlers) == (logging.NOTSET, [])
