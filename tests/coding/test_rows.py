import random

from bitarray import bitarray
from hypothesis import given
from hypothesis import strategies as st

from hamlink import Hamming
from hamlink.coding.rows import RowCode
from hamlink.coding.word import data_positions

from ..support import flip, noise


@st.composite
def blocks(draw):
    row_bytes, rows = draw(st.integers(1, 5)), draw(st.integers(1, 247))
    size = rows * row_bytes - draw(st.integers(0, row_bytes - 1))
    code = RowCode(size, row_bytes, draw(st.booleans()), draw(st.booleans()))
    return code, noise(size, draw(st.integers(0, 999)))


@given(blocks())
def test_each_column_is_the_textbook_word(block):
    code, data = block
    textbook = Hamming(code.data_rows, "odd" if code.odd else "even", code.extended)
    depth = 8 * code.row_bytes
    padded = bitarray(data.rjust(code.data_rows * code.row_bytes, b"\0"))
    parity = code.parity(data)
    for column in range(depth):
        word = textbook.encode(padded[column::depth])
        del word[[position - 1 for position in data_positions(code.data_rows)]]
        assert parity[column::depth] == word


@given(blocks(), st.integers(0, 999))
def test_one_error_in_every_column_is_corrected(block, seed):
    rng = random.Random(seed)
    code, data = block
    depth = 8 * code.row_bytes
    bits = [rng.choice(range(column, 8 * code.block_bytes, depth)) for column in range(depth)]
    damaged = flip(data + code.parity(data).tobytes(), *bits)
    assert code.corrected(bitarray(damaged)) == (data, depth)
