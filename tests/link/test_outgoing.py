import pytest

from hamlink.link.reliable.outgoing import Outgoing


def test_the_earliest_lost_bytes_go_first_and_neighbours_share_a_frame():
    outgoing = Outgoing()
    outgoing.limit = 100
    outgoing.write(bytes(range(100)))
    outgoing.take(100)
    for lost in (70, 80), (10, 20), (30, 40), (20, 30):
        outgoing.on_lost(*lost)
    pieces = [outgoing.take(25) for _ in range(3)]
    assert [(piece.start, len(piece.data)) for piece in pieces] == [(10, 25), (35, 5), (70, 10)]
    assert not outgoing.can_send(25)


def test_a_few_bytes_are_not_left_over_for_another_frame():
    outgoing = Outgoing()
    outgoing.limit = 1000
    outgoing.write(bytes(210))
    assert [len(outgoing.take(100, most=120).data) for _ in range(2)] == [100, 110]


def sizes_sent_as_the_window_opens(window, step_bytes, seconds_a_step, steps):
    outgoing, sizes = Outgoing(), []
    outgoing.write(bytes(100_000))
    for step in range(steps):
        outgoing.on_acked(outgoing.sent)
        outgoing.on_window(window + step * step_bytes, stuck_seconds=3, now=step * seconds_a_step)
        while outgoing.can_send(1024):
            sizes.append(len(outgoing.take(1024).data))
    return sizes


@pytest.mark.parametrize(("window", "least"), [(4096, 1024), (200, 100), (1, 1)])
def test_a_window_that_is_freed_a_byte_at_a_time_draws_no_tiny_frames(window, least):
    sizes = sizes_sent_as_the_window_opens(window, 1, 2.5, steps=3000)
    assert min(sizes) == least
    assert sum(sizes) > window + 3000 - 1024


def test_a_sliver_of_window_that_does_not_grow_is_used_in_the_end():
    assert sizes_sent_as_the_window_opens(1030, 0, 1, steps=3) == [1024]
    assert sizes_sent_as_the_window_opens(1030, 0, 1, steps=4) == [1024, 6]
