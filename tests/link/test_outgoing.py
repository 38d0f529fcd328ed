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
