"""Hellos from unknown stations during a session.

Such a hello is an old one out of some buffer, or from a third station, or from the peer after a
restart. Only the last may end the session, and two facts tell it from the others: the station
answers our busy hello, so it is really there; and the peer fails a liveness check.
"""

from collections import deque

from ..packets import Hello

_REMEMBERED = 8


class UnknownStations:
    def __init__(self, own_id: int) -> None:
        self.answer_due = 0
        """The id that is owed a busy hello, or 0."""
        self.present = False
        """An unknown station has answered us since the peer was last heard."""
        self._own_id = own_id
        self._suspects: deque[int] = deque(maxlen=_REMEMBERED)
        self._bystanders: deque[int] = deque(maxlen=_REMEMBERED)

    def on_hello(self, hello: Hello) -> bool:
        """Return whether this might be the peer, restarted."""
        if hello.sender in self._bystanders or hello.established or hello.busy:
            return False
        if hello.sender not in self._suspects:
            self._suspects.append(hello.sender)
        self.present |= hello.heard == self._own_id
        self.answer_due = 0 if self.present else hello.sender
        return True

    def take_answer_due(self) -> int:
        station, self.answer_due = self.answer_due, 0
        return station

    def on_peer_heard(self) -> None:
        """The line keeps its order, so nobody who spoke before this can be the peer's successor."""
        if self._suspects:
            self._bystanders += self._suspects
            self._suspects.clear()
            self.present = False
