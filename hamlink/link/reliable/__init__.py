"""The reliable link: a handshake, then selective-repeat ARQ with flow and rate control.

Estimators measure, controllers decide, and one scheduler sends. No part does I/O or reads a clock.
docs/sender.md explains the rules; this is where each of them lives.

    bytes -> link -> session -+-> receiver -> incoming
                              +-> sender -> recovery -> path ----+-> rate, window
                                                     -> channel -+-> planner
    bytes <- pacer <- session <- scheduler <- connection, medium, sender, receiver

    link        routes each frame, and judges how the link ends
    connection  the one table of states, from the first hello to the close; `stations` helps it
    liveness    when to give up on a silent peer
    timers      the durations that follow from the settings and the minimum RTT
    medium      when this end may speak: always, or in turns. `uart` is a small device's limit
    scheduler   what goes next, or else how long to wait and why
    session     puts the receiver's and the sender's packets into frames
    receiver    acknowledgements and reports; `acks` says when, and `incoming` keeps the stream
    sender      takes an acknowledgement through the parts below; `outgoing` keeps the stream
    recovery    which packets arrived; `probe` says when to ask
    path/       estimators of the RTT, the delivery rate, the queue and a modem's rhythm
    channel/    why frames are lost, and a model of what the line does to them
    rate        the pace. `window` has the congestion window
    planner     the size and code of data frames. `control` has the code of the others
"""
