"""The experiments and the yardstick behind `tools/equipment.py` measure what they say."""

from importlib import import_module

import pytest

from hamlink.testing import Channel, Modem

from . import equipment
from .equipment import LINES, radio
from .support import ROOT


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return import_module("equipment")


def test_a_line_is_as_fast_as_the_slower_of_its_port_and_its_air():
    assert LINES["433 MHz module"].bytes_per_second() == 960
    assert LINES["LoRa module"].bytes_per_second() == pytest.approx(58 / (0.1 + 580 / 2400))
    assert LINES["slow way back"].bytes_per_second(back=True) == pytest.approx(120)


def test_random_lines_follow_their_seed():
    first, again, other = (list(equipment.random_lines(seed)) for seed in (1, 1, 2))
    assert first == again
    assert first[0].forward != other[0].forward
    assert {line.half_duplex for line in first} == {False, True}
    assert {line.forward.usb.jitter_seconds for line in first} == {0, 0.004}


def test_the_experiments_on_a_clean_cable():
    line = LINES["short cable"]
    assert 0.7 < equipment.bulk(line, 1, seconds=5) < 1
    assert 0.6 < equipment.both_ways(line, 1, seconds=5) < 1
    seconds = equipment.questions(line, 1, count=5)
    assert len(seconds) == 5
    assert 2 * 40 / 11520 < min(seconds) <= max(seconds) < 0.1


@pytest.mark.parametrize("loss_rate", [0, 0.25])
def test_the_yardstick_loses_only_its_overhead_and_the_lost_packets(tool, loss_rate):
    modem = Modem(9600, packet_bytes=100, key_up_seconds=0.01, loss_rate=loss_rate)
    line = radio("radio", Channel(baud=57600, modem=modem))
    ideal = 0.9 * (1 - loss_rate) if loss_rate else 1190 / 1200
    assert tool.yardstick.share(line, [1, 2], 100_000) == pytest.approx(ideal, abs=0.03)


def test_each_target_has_a_verdict(tool):
    def missed(*figures):
        cells = tool.cells("LoRa module", tool.Result(*figures), least_ratio=0.75)
        return [index for index, cell in enumerate(cells) if "MISSED" in cell]

    assert missed(0.61, 0.8, 0.37, 1, 4, 0) == []
    assert missed(0.59, 0.8, 0.35, 1, 4.1, 1) == [2, 3, 5, 6]
    assert set(tool.MOST_P95_SECONDS) < set(LINES)
