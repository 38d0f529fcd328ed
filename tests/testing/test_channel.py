import math
from itertools import pairwise

import pytest
from bitarray import bitarray
from hypothesis import given
from hypothesis import strategies as st

from hamlink import ConfigError
from hamlink.testing import (
    BitFlips,
    Bursts,
    Channel,
    DropAt,
    DropBytes,
    FlipAt,
    GilbertElliott,
    Injector,
    InsertAt,
    InsertBytes,
    LoseChunks,
    Outage,
)

from ..support import bits_apart, noise

FLIPS = BitFlips(1e-2), Bursts(20, 50), GilbertElliott(500, 30, good_rate=1e-3)
SLIPS = DropBytes(1e-2), InsertBytes(1e-2), LoseChunks(0.05, 16)


def through(data, *faults, seed=0):
    injector = Injector(Channel(*faults, seed=seed))
    return injector.apply(data), injector.injected


@given(st.integers(0, 999), st.lists(st.integers(0, 2000), max_size=30))
def test_the_same_seed_gives_the_same_faults_however_the_bytes_are_chunked(seed, cuts):
    data, cuts = noise(2000), [0, *sorted(cuts), 2000]
    injector = Injector(Channel(*FLIPS, *SLIPS, seed=seed))
    out = b"".join(injector.apply(data[a:b]) for a, b in pairwise(cuts))
    assert (out, injector.injected) == through(data, *FLIPS, *SLIPS, seed=seed)
    assert out != through(data, *FLIPS, *SLIPS, seed=seed + 1)[0]


def test_the_report_is_exact():
    data = bytes(50_000)
    out, injected = through(data, *FLIPS)
    assert injected.bits_flipped == bits_apart(data, out)
    assert injected.bytes_damaged == len(out) - out.count(0)
    out, injected = through(data, *FLIPS, DropBytes(0.1))
    assert injected.bits_flipped == bitarray(out).count()
    assert injected.bytes_dropped == len(data) - len(out)
    out, injected = through(data, InsertBytes(0.1))
    assert injected.bytes_inserted == len(out) - len(data) == injected.bytes_out - injected.bytes_in


@pytest.mark.parametrize(
    ("fault", "counter", "events", "size"),
    [
        (BitFlips(1e-3), "bits_flipped", 8000, 1),
        (DropBytes(1e-3), "bytes_dropped", 1000, 1),
        (InsertBytes(1e-3), "bytes_inserted", 1000, 1),
        (LoseChunks(0.1, 100), "bytes_dropped", 1000, 100),
        (GilbertElliott(7980, 20), "bits_flipped", 1000, 10),
    ],
    ids=str,
)
def test_rates(fault, counter, events, size):
    _, injected = through(bytes(1_000_000), fault)
    assert abs(getattr(injected, counter) / size - events) < 5 * math.sqrt(events)


def test_a_fixed_burst_has_its_exact_length():
    out, _ = through(bytes(10_000), Bursts(37, 100))
    for start in range(0, 10_000, 100):
        bits = bitarray(out[start : start + 100])
        assert bits.index(1, right=True) - bits.index(1) == 36


def test_scripted_faults():
    assert through(b"\0\0", FlipAt(7, 2))[0] == b"\x01\x80"
    assert through(b"abcdef", DropAt(1, 2), InsertAt(5, b"XY"))[0] == b"adeXYf"
    injector = Injector(Channel(Outage(1, 2), FlipAt(16 + 2)))
    assert [injector.apply(b"a", at) for at in (0.5, 1.5, 2)] == [b"a", b"", b"A"]


def test_rates_of_0_and_1():
    assert through(b"ab", BitFlips(0), GilbertElliott(5, 5, 0), DropBytes(1e-320))[0] == b"ab"
    assert through(b"\0\xff", BitFlips(1))[0] == b"\xff\0"


@pytest.mark.parametrize(
    "make",
    [
        lambda: BitFlips(2),
        lambda: Bursts(100, 5),
        lambda: Outage(5, 4),
        lambda: Channel(delay=-1),
        lambda: Channel(buffer_bytes=512),
    ],
)
def test_bad_settings(make):
    with pytest.raises(ConfigError):
        make()
