"""A one-way sender and receiver with nothing between them, so that a test picks what is lost.

tools/goodput.py runs far more trials than the tests.
"""

from random import Random

from hamlink import LinkConfig
from hamlink.link.events import DataReceived, Failed, StreamEnded
from hamlink.link.oneway.link import OneWayLink
from hamlink.testing import BitFlips, Channel, Injector


def frames_of(data, seed=0, **settings):
    link, frames = OneWayLink(LinkConfig(reliable=False, **settings), Random(seed)), []
    link.write(data)
    link.write_eof()
    while link.get_timer() <= 0:
        frames.append(link._next_frame(0))
    return frames


class Sink:
    def __init__(self, **settings):
        self.link = OneWayLink(LinkConfig(reliable=False, **settings), Random("sink"))
        self.data, self.ended, self.error = bytearray(), False, None

    def hear(self, *frames, now=0):
        for frame in frames:
            self.link.receive_data(frame, now)
            self.wait(now)
        return self

    def wait(self, now):
        while self.link.get_timer() <= now and not self.error:
            self.link.handle_timer(now)
            self._take_events()
        self._take_events()
        return self

    def hear_eof(self):
        self.link.receive_eof(0)
        return self.wait(0)

    @property
    def stats(self):
        return self.link.stats(0)

    def _take_events(self):
        for event in iter(self.link.next_event, None):
            match event:
                case DataReceived(data):
                    self.data += data
                case StreamEnded():
                    self.ended = True
                case Failed(error):
                    self.error = error


def trial(size, ber, loss, settings, seed):
    """Whether a stream arrives whole through bit errors and lost frames, and at what rate."""
    rng, injector = Random(seed), Injector(Channel(BitFlips(ber), seed=seed))
    data = rng.randbytes(size)
    frames = frames_of(data, seed, **settings)
    sink = Sink().hear(*(injector.apply(frame) for frame in frames if rng.random() >= loss))
    sink.hear_eof()
    assert data.startswith(sink.data)
    assert sink.error or (sink.ended and sink.data == data), "a silent loss"
    return not sink.error, size / sum(map(len, frames))
