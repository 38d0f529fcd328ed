import pytest

from hamlink.link.reliable.path.drain import Drain, DrainState


def polled(alone=False):
    drain = Drain()
    drain.on_poll_sent(5, alone)
    return drain


def test_session_begins_with_data_held_for_a_timing_poll():
    drain = Drain()
    assert (drain.state, drain.holds_data) == (DrainState.DRAINING, True)
    assert not drain.on_ack(1, True)


@pytest.mark.parametrize("alone", [False, True])
def test_data_follows_the_poll_unless_it_must_be_alone(alone):
    assert polled(alone).holds_data is alone


def test_only_the_polls_acknowledgement_ends_the_drain():
    drain = polled(alone=True)
    assert not drain.on_ack(4, False)
    assert drain.on_ack(5, False)
    assert (drain.state, drain.holds_data) == (DrainState.IDLE, False)


def test_answer_behind_the_peers_data_causes_one_more_poll():
    drain = polled()
    drain.on_peer_data()
    assert not drain.on_ack(5, False)
    assert drain.state is DrainState.DRAINING
    drain.on_poll_sent(9, alone=False)
    assert drain.holds_data
    drain.on_peer_data()
    assert drain.on_ack(9, False)


@pytest.mark.parametrize("confirms_min_rtt", [False, True])
def test_later_packets_acknowledgement_counts_if_it_confirms_the_min_rtt(confirms_min_rtt):
    assert polled().on_ack(6, confirms_min_rtt) is confirms_min_rtt
