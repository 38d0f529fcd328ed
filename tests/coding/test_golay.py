from collections import Counter
from random import Random

from hamlink.coding import golay


def test_the_words_have_the_weights_of_the_golay_code():
    weights = Counter((golay.encode(part) >> 24).bit_count() for part in range(4096))
    assert weights == {0: 1, 8: 759, 12: 2576, 16: 759, 24: 1}


def test_three_errors_in_each_word_and_a_fourth_word_beyond_repair():
    rng = Random(0)
    for _ in range(2000):
        value, counts = rng.getrandbits(36), rng.choice([[3, 3, 3, 4], [1, 0, 1, 5], [0, 0, 0, 7]])
        rng.shuffle(counts)
        wrong = [24 * i + bit for i, n in enumerate(counts) for bit in rng.sample(range(24), n)]
        assert golay.decode(golay.encode(value) ^ sum(1 << bit for bit in wrong)) == value


def test_two_words_beyond_repair_give_nothing():
    assert golay.decode(golay.encode(12345) ^ 0xF ^ 0xF << 48) is None
