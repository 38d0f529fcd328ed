import json
from itertools import combinations

import pytest
from bitarray import bitarray, frozenbitarray

from hamlink import ConfigError, Hamming, Status

from ..support import DATA, noise


def sample(count):
    return bitarray(noise(count // 8 + 1, count))[:count]


@pytest.mark.parametrize(
    ("parity", "data", "word"),
    [
        ("even", "10011010", "011100101010"),
        ("even", "1001101", "01110010101"),
        ("even", "1110", "0010110"),
        ("odd", "1110", "1111110"),
        ("even", "1011001"[::-1], "10101001110"[::-1]),
    ],
)
def test_worked_encodings(parity, data, word):
    assert Hamming(len(data), parity).encode(bitarray(data)).to01() == word


@pytest.mark.parametrize(
    ("parity", "data_bits", "word", "position"),
    [
        ("even", 4, "1110000", None),
        ("odd", 4, "1110000", 7),
        ("even", 4, "1110111"[::-1], 4),
        ("even", 7, "10101101110"[::-1], 6),
    ],
)
def test_worked_checks(parity, data_bits, word, position):
    result = Hamming(data_bits, parity).decode(bitarray(word))
    assert (result.position, result.syndrome) == (position, position or 0)
    assert result.status == ("corrected" if position else "clean")


def test_vectors_from_the_hamming_codec_package():
    """The vectors are the output of hamming-codec 0.3.5."""
    sets = json.loads((DATA / "hamming_vectors.json").read_text())["sets"]
    vectors = sets["hamming_codec"]["vectors"]
    assert len(vectors) == 208
    for vector in vectors:
        code = Hamming(vector["k"])
        assert code.n == vector["n"]
        assert code.encode(bitarray(vector["data"])).to01() == vector["code"]
        assert code.decode(bitarray(vector["code"])).data.to01() == vector["data"]


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("parity", ["even", "odd"])
@pytest.mark.parametrize("data_bits", [1, 4, 8, 11, 16, 26, 32, 57, 64, 120])
def test_every_single_and_double_error(data_bits, parity, extended):
    code, data = Hamming(data_bits, parity, extended), sample(data_bits)
    word = code.encode(data)
    assert code.decode(word).status is Status.CLEAN

    def decode_with(*indices):
        damaged = word.copy()
        for index in indices:
            damaged.invert(index)
        return code.decode(damaged)

    for index in range(code.n):
        result = decode_with(index)
        assert (result.data, result.status, result.position) == (data, "corrected", index + 1)
    for a, b in combinations(range(code.n), 2):
        result = decode_with(a, b)
        if extended or (a + 1) ^ (b + 1) > code.n:
            assert (result.status, result.position) == (Status.UNCORRECTABLE, None)
        else:
            assert result.position == (a + 1) ^ (b + 1)  # the plain code miscorrects


def test_sizes():
    codes = [Hamming(4), Hamming(64, extended=True), Hamming(247), Hamming(5000)]
    assert [(c.n, c.k, c.r) for c in codes] == [
        (7, 4, 3),
        (72, 64, 7),
        (255, 247, 8),
        (5013, 5000, 13),
    ]


def test_input_is_left_alone_and_may_be_frozen_or_little_endian():
    word = frozenbitarray("0010111", endian="little")
    assert Hamming(4).decode(word).data == bitarray("1110")
    assert Hamming(4).encode(bitarray("1110", endian="little")) == bitarray("0010110")


def test_misuse_is_named():
    with pytest.raises(ConfigError, match="data_bits"):
        Hamming(0)
    with pytest.raises(ConfigError, match="'even' or 'odd'"):
        Hamming(4, "mark")
    with pytest.raises(ValueError, match="must have 4 bits for this code, not 3"):
        Hamming(4).encode(bitarray("101"))
    with pytest.raises(TypeError, match="bitarray, not str"):
        Hamming(4).decode("0010110")


def test_a_code_that_would_exhaust_memory_is_refused():
    with pytest.raises(ValueError, match="from 1 to 1048576"):
        Hamming(10**9)
