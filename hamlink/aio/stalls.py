"""After the process has stalled, the loop runs its overdue timers before it looks for input.

So a timer alone does not prove a silence: whoever judges one waits for `CATCH_UP_SECONDS` more.
"""

CATCH_UP_SECONDS = 0.005  # a turn of the loop, and a moment for a thread that reads for it
STALL_SECONDS = 0.1
"""A timer that is this late may have input waiting behind it."""
