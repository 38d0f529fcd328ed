import json

import pytest
from click.testing import CliRunner

from hamlink.cli.group import cli


def explain(*args):
    return CliRunner().invoke(cli, ["explain", *args])


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        ("10011010", {"word": "011100101010", "r": 4}),
        ("1001101", {"word": "01110010101"}),
        ("1110", {"word": "0010110"}),
        ("1110 --parity odd", {"word": "1111110"}),
        ("1110000 --check", {"status": "clean", "position": None}),
        ("1110000 --check --parity odd", {"position": 7, "word": "1110001"}),
        ("1110111 --check --position-1 last", {"position": 4}),
        ("1011001 --position-1 last", {"word": "10101001110"}),
        ("10101101110 --check --position-1 last", {"position": 6, "data": "1011001"}),
        ("1110 --extended", {"word": "00101101"}),
        ("00101100 --check --extended", {"position": 8, "syndrome": 0}),
        ("11101101 --check --extended", {"status": "uncorrectable", "word": None}),
        ("00011 --check", {"position": 1}),
        ("01010 --check", {"status": "uncorrectable", "syndrome": 6}),
    ],
)
def test_examples(args, expected):
    record = json.loads(explain(*args.split(), "--json").stdout)
    assert expected.items() <= record.items()
    text = explain(*args.split()).stdout
    assert f"{record['parity']} parity" in text
    assert f"position 1 {record['position_1']}" in text
    assert (record["word"] or "cannot be corrected") in text


def test_the_steps_are_shown():
    text = explain("--check", "--position-1", "last", "10101101110").stdout
    assert "r = 4 is enough: 16 >= 12" in text
    assert "p2: positions 2 3 6 7 10 11 = 1 1 1 1 0 1, 5 ones: FAILS" in text
    assert "Syndrome: 0110 = 6" in text


@pytest.mark.parametrize(
    "typed",
    [
        ["1001 1010"],
        ["1001", "1010"],
        ["0b1001_1010"],
        ["0B1001", "0b1010"],
        ["1001-1010"],
        ["0x9A"],
        ["0X9", "a"],
        ["0x9", "0b1010"],
        ["--position-1", "Left", "--parity", "EVEN", "1001\u20131010"],
        ["[1, 0,0,1,1,0,1,0]\r"],
    ],
)
def test_bits_as_people_type_them(typed):
    assert "Code word: 011100101010" in explain(*typed).stdout


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["1021"], "has '2'"),
        (["10b1"], "has 'b'"),
        (["9A"], "begin hex with 0x"),
        (["0x9G"], "has 'G'"),
        (["0b"], "not 0"),
        (["1" * 513], "from 1 to 512 bits"),
        (["--check", "00101101"], "try with --extended"),
    ],
)
def test_mistakes(args, cause):
    assert cause in explain(*args).stderr


def test_position_1_on_the_right_is_last():
    right, last = (explain("--position-1", side, "1101").stdout for side in ("right", "last"))
    assert right == last != explain("1101").stdout
