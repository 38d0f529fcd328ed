from math import inf, nextafter
from random import Random

import pytest

from hamlink import LinkConfig
from hamlink.link.packets import Hello
from hamlink.link.reliable import link
from hamlink.link.reliable.connection import Connection
from hamlink.link.reliable.liveness import Liveness
from hamlink.link.reliable.medium import Medium, Turns
from hamlink.link.reliable.scheduler import Action, Wait, next_step
from hamlink.testing import Channel, LoseChunks, Outage, connect, virtual_time

from ...support import close, noise, transfer
from .values import TRACE, timers


def test_hello_waits_for_its_retry_time_and_for_the_turn():
    hello = Hello(sender=1, heard=0, max_payload=1024, window=4096)
    connection, turns = Connection(hello, TRACE, 0), Turns(Random(0))
    connection.next_hello(0, retry_seconds=2)
    turns.on_sent(True, True, 0, 3, timers())

    def step(medium, now):
        return next_step(connection, False, None, inf, Liveness(0), medium, timers(), now)

    assert [step(Medium(), 1), step(Medium(), 2)] == [Wait(2, "handshake"), Action.HELLO]
    assert [step(turns, 2), step(turns, 3)] == [Wait(3, "turn"), Action.HELLO]


@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time(limit=600)
async def test_every_wait_ends_in_an_action_at_the_time_that_it_names(half_duplex, monkeypatch):
    """Each time a link on a bad line asks the scheduler, the test asks it too."""
    wrong, actions = [], set()

    def checked(*arguments):
        step, state = next_step(*arguments), arguments[:-1]
        if isinstance(step, Wait) and step.until < inf:
            before = next_step(*state, nextafter(step.until, -inf))
            then = next_step(*state, step.until)
            if not (isinstance(before, Wait) and isinstance(then, Action)):
                wrong.append((step, before, then))
        elif isinstance(step, Action):
            actions.add(step)
        return step

    monkeypatch.setattr(link, "next_step", checked)
    line = Channel(LoseChunks(0.05), Outage(3, 6), baud=9600, delay=0.1)
    config = LinkConfig(line_baud=9600, half_duplex=half_duplex, window_bytes=1000)
    async with connect(line, config=config, half_duplex=half_duplex) as pair:
        await transfer(pair.a, pair.b, noise(4000))
        await transfer(pair.b, pair.a, noise(500))
        await close(pair.a.writer, pair.b.writer)
    assert not wrong
    assert actions >= set(Action) - {Action.CLOSED}
