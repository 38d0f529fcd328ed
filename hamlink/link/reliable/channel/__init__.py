"""Learns what the line does to frames. `model.ChannelModel` is the sender's view.

`record` gathers the evidence of a loss, and `losses` explains it. `fit` estimates the noise from
the losses that were put down to noise, and `erasures` the rate of the rest. `damage` turns those
into a frame's chance of survival. `noise` is the receiver's measurement of bit errors.
"""
