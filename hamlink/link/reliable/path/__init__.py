"""Measures the path. `measure.Path` is the sender's view, and the rest are its estimators.

`arrivals` and `rhythm` work at the receiving end, on the times at which bytes arrive.
"""
