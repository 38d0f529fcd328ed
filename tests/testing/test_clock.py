"""The limit on virtual time."""

import asyncio
from contextlib import suppress

import pytest

from hamlink import ConfigError
from hamlink.testing import Channel, Outage, connect, run, virtual_time

from ..support import now


async def retry_for_ever():
    async with connect(Channel(Outage(0)), bare=True) as pair:
        while True:
            pair.a.writer.write(b"hello?")
            with suppress(Exception):
                await asyncio.wait_for(pair.a.reader.read(1), 1)


def test_the_limit_stops_endless_retries_and_says_where():
    where = r"limit of 30 s, while retry_for_ever waited at .*test_clock.py:\d+"
    with pytest.raises(RuntimeError, match=where):
        run(retry_for_ever(), limit=30)


def test_every_task_may_clean_up_after_the_limit():
    loops = []

    async def slow_to_end():
        try:
            await asyncio.sleep(1000)
        finally:
            await asyncio.sleep(60)
            loops.append(asyncio.get_running_loop())

    async def main():
        tasks = [asyncio.create_task(slow_to_end())]
        await slow_to_end()
        await tasks[0]

    with pytest.raises(RuntimeError, match="limit of 5 s"):
        run(main(), limit=5)
    assert [loop.is_closed() for loop in loops] == [True, True]


def test_a_task_that_ignores_its_cancellation_is_stopped_too():
    async def stubborn():
        while True:
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(100)

    with pytest.raises(RuntimeError, match="a cancelled task did not end"):
        run(stubborn(), limit=5)


def test_a_run_may_use_all_of_its_limit():
    async def main():
        for _ in range(3):
            await asyncio.sleep(0.1)
        return now()

    assert run(main(), limit=0.3) == pytest.approx(0.3)


def test_the_decorator_takes_a_limit():
    with pytest.raises(RuntimeError, match="limit of 2 s"):
        virtual_time(limit=2)(retry_for_ever)()


@virtual_time(limit=10)
async def test_a_test_with_a_limit_gets_its_fixtures(hamlink_pair):
    async with hamlink_pair(Channel(delay=9), bare=True) as pair:
        pair.a.writer.write(b"x")
        assert await pair.b.reader.read(1) == b"x"


def test_a_bad_limit_is_named():
    with pytest.raises(ConfigError, match="limit must be a number of at least 0"):
        run(retry_for_ever(), limit=-1)
    with pytest.raises(ConfigError, match="limit must be"):
        virtual_time(limit="1min")
    with pytest.raises(TypeError, match=r"write @virtual_time\(limit=seconds\)"):
        virtual_time(60)
