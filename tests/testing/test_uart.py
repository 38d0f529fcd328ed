import asyncio
from itertools import pairwise, takewhile
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamlink import ConfigError
from hamlink.testing import (
    BitFlips,
    Channel,
    DropBytes,
    Injected,
    Injector,
    InsertBytes,
    Outage,
    UartNoise,
    connect,
    virtual_time,
)
from hamlink.testing.uart import Uart

from ..support import noise


def reference(data, flipped):
    """Each received byte, by the offset of the sent byte during which it began."""
    line = [bit for byte in data for bit in (0, *(byte >> i & 1 for i in range(8)), 1)]
    for bit in flipped:
        line[bit] ^= 1
    line, received, i = [1, *line, *[1] * 10], {}, 1
    while i < len(line):
        if line[i - 1] and not line[i]:
            received[(i - 1) // 10] = sum(line[i + 1 + k] << k for k in range(8))
            i += 9
        i += 1
    return received


def drawn(fault, size, seed=0, index=0):
    bits = fault.line_bits(Random(f"{seed} 0 {index}"))
    return list(takewhile(lambda bit: bit < 10 * size, bits))


def through(data, *faults, seed=0):
    injector = Injector(Channel(*faults, seed=seed))
    return injector.apply(data) + injector.idle(), injector.injected


def balances(injected):
    came = injected.bytes_in + injected.bytes_inserted
    return came - injected.bytes_dropped == injected.bytes_out


@given(
    st.binary(max_size=300) | st.just(noise(300)) | st.just(b"U" * 300),
    st.sampled_from([0, 1e-320, 1e-3, 1e-2, 0.1, 0.5, 1]),
    st.integers(0, 999),
    st.lists(st.integers(0, 300), max_size=20),
)
def test_it_agrees_with_a_bit_by_bit_receiver_however_the_bytes_are_chunked(data, rate, seed, cuts):
    fault = UartNoise(rate)
    injector, out = Injector(Channel(fault, seed=seed)), b""
    for start, stop in pairwise([0, *sorted(cuts), 300]):
        out += injector.apply(data[start:stop])
        assert balances(injector.injected)
        assert injector.injected.bytes_out == len(out)
    out += injector.idle()
    expected = reference(data, drawn(fault, len(data), seed))
    assert out == bytes(expected.values())
    assert balances(injector.injected)


def test_the_report_is_exact_where_two_faults_hit_one_byte():
    data, flips, fault = noise(5000), BitFlips(0.05), UartNoise(0.02)
    expected = reference(through(data, flips)[0], drawn(fault, len(data), index=1))
    masks = [data[offset] ^ byte for offset, byte in expected.items()]
    assert through(data, flips, fault)[1] == Injected(
        bytes_in=len(data),
        bytes_out=len(expected),
        bits_flipped=sum(mask.bit_count() for mask in masks),
        bytes_damaged=sum(map(bool, masks)),
        bytes_dropped=len(data) - len(expected),
    )


def test_it_acts_on_what_the_other_faults_leave():
    others, fault = (DropBytes(0.05), InsertBytes(0.05), BitFlips(0.01)), UartNoise(0.01)
    left, _ = through(noise(5000), *others)
    out, injected = through(noise(5000), *others, fault)
    assert out == bytes(reference(left, drawn(fault, len(left), index=3)).values())
    assert balances(injected)


def test_two_of_them_hit_one_line():
    data, fault = noise(2000), UartNoise(0.05)
    flipped = {*drawn(fault, 2000), *drawn(fault, 2000, index=1)}
    assert through(data, fault, fault)[0] == bytes(reference(data, flipped).values())


@pytest.mark.parametrize(("bit", "garbled"), [(0, 4.0), (9, 3.25)], ids=["start", "stop"])
def test_a_hit_on_a_framing_bit_garbles_three_or_four_bytes_and_loses_one(bit, garbled):
    hits, apart = 2000, 100
    data = noise(hits * apart)
    out, masks = Uart(iter(range(bit, 10 * len(data), 10 * apart))).carry(data, {})
    assert sum(map(bool, masks)) / hits == pytest.approx(garbled, abs=0.25)
    assert (len(data) - len(out)) / hits == pytest.approx(1, abs=0.05)


def test_an_outage_takes_the_byte_in_progress():
    injector = Injector(Channel(UartNoise(1), Outage(1, 2)))
    assert injector.apply(b"\xff") + injector.apply(b"\xff", 1.5) + injector.idle() == b""
    assert injector.injected == Injected(bytes_in=2, bytes_dropped=2)


@virtual_time
async def test_an_idle_line_finishes_the_byte_and_puts_the_receiver_in_step():
    # With every bit flipped, each of these begins at its third line bit, and ends in an idle one.
    async with connect(Channel(UartNoise(1), baud=9600), bare=True) as pair:
        for _ in range(3):
            pair.a.writer.write(b"\xfe")
            assert await pair.b.reader.read(9) == b"\x80"
            await asyncio.sleep(0.01)
        assert pair.a.injected.bytes_dropped == 0


@virtual_time
async def test_a_pause_is_seen_while_later_bytes_are_in_flight():
    async with connect(Channel(UartNoise(1), baud=9600, delay=1), bare=True) as pair:
        for byte in b"\x80", b"\xff", b"\x80":
            pair.a.writer.write(byte)
            await asyncio.sleep(0.01)
        # With no pause, the first would take its last seven bits from the second, and be 0x02.
        assert await pair.b.reader.readexactly(3) == b"\xfe\x00\xfe"


@pytest.mark.parametrize("baud", [None, 300, 9600, 4e6])
@virtual_time
async def test_a_busy_line_never_idles_and_its_end_does(baud):
    data, fault = noise(3000), UartNoise(0.2)
    async with connect(Channel(fault, baud=baud, delay=0.1), bare=True) as pair:
        for start in range(0, len(data), 500):
            pair.a.writer.write(data[start : start + 500])
        pair.a.writer.write_eof()
        assert (await pair.b.reader.read(), pair.a.injected) == through(data, fault)


@virtual_time
async def test_hamlink_delivers_through_it():
    async with connect(Channel(UartNoise(3e-4), baud=115200)) as pair:
        pair.a.writer.write(noise(20_000))
        assert await pair.b.reader.readexactly(20_000) == noise(20_000)
        assert pair.a.injected.bytes_dropped > 0


def test_a_bad_rate():
    with pytest.raises(ConfigError):
        UartNoise(1.5)
