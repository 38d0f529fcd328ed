import math
from itertools import product

import pytest
from bitarray import bitarray

from hamlink import Hamming
from hamlink.coding.layers import LayeredCode
from hamlink.coding.word import data_positions
from hamlink.testing import BitFlips, Channel, Injector

from ..support import flip, noise


def block_of(code, data):
    return data + code.parity(data).tobytes()


@pytest.mark.parametrize("sizes", [(4, 3, 1), (50, 7, 4), (300, 5, 2), (1035, 47, 7)], ids=str)
def test_each_column_of_each_layer_is_the_word_of_the_textbook(sizes):
    code = LayeredCode(*sizes)
    block = bitarray(block_of(code, noise(code.data_bytes)))
    assert len(block) == 8 * code.block_bytes == code.layers[-1].stop
    for layer in code.layers:
        padded = bitarray(layer.pad_bits) + block[: layer.covered_bits]
        parity, textbook = (
            block[layer.covered_bits : layer.stop],
            Hamming(layer.data_rows, "even", True),
        )
        for column in range(layer.depth):
            word = textbook.encode(padded[column :: layer.depth])
            del word[[position - 1 for position in data_positions(layer.data_rows)]]
            assert parity[column :: layer.depth] == word


@pytest.mark.slow
def test_any_two_errors_are_corrected():
    code, data = LayeredCode(6, 3, 1), noise(6)
    block = block_of(code, data)
    for second in range(8 * len(block)):
        for first in range(second):
            assert code.voted(bitarray(flip(block, first, second))) == data


def test_errors_that_hide_in_pairs_in_every_layer_are_found():
    code, data = LayeredCode(200, 23, 4), noise(200)
    block = bitarray(
        flip(block_of(code, data), *map(sum, product((900, 923), (0, 25), (0, 27), (0, 32))))
    )
    assert not any(s.bit_count() % 2 for layer in code.layers for s in layer.syndromes(block))
    assert code.voted(block) == data


@pytest.mark.parametrize(
    ("sizes", "rate"),
    [((1035, 9, 4), 3e-3), ((1035, 43, 6), 1e-2), ((267, 39, 5), 3e-2), ((60, 21, 4), 5e-2)],
    ids=str,
)
def test_the_estimate_of_survival_is_near_the_truth(sizes, rate):
    code, trials = LayeredCode(*sizes), 300
    data, injector = noise(code.data_bytes), Injector(Channel(BitFlips(rate)))
    block = block_of(code, data)
    lost = sum(code.voted(bitarray(injector.apply(block))) != data for _ in range(trials))
    expected = trials * (1 - code.survival(rate))
    assert expected > 5
    assert expected / 4 - math.sqrt(expected) < lost < expected + 3 * math.sqrt(expected)
