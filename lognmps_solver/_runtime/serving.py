"""What every rank but the first does: it runs the tasks that it is sent."""

from collections.abc import Callable
from typing import Any

from .._evolution.sweep import Abandoned, Stopped, SweepHooks
from .clock import Clock
from .nodes import Loan
from .ranks import Ranks
from .threads import borrowing

CANCEL, DISMISS = "cancel", "dismiss"


def serve(ranks: Ranks, clock: Clock) -> None:
    """The first message is the context of the tasks, or None if there will be none. Only rank 0 watches the
    time. A `Loan` or a cancellation that comes after its task has ended is ignored."""

    def poll() -> None:
        clock.poll_signals()
        while ranks.has_message():
            if not isinstance(loan := ranks.receive(), Loan):
                raise Abandoned
            borrow(loan)

    if (context := ranks.bcast(None)) is None:
        return
    while (order := ranks.receive()) != DISMISS:
        if order != CANCEL and not isinstance(order, Loan):
            function, arguments, team = order
            try:
                with borrowing() as borrow:
                    outcome: Any = function(context, hooks_of(ranks, team, poll), *arguments)
            except Stopped as cause:
                outcome = cause.with_traceback(None)
            ranks.send((ranks.rank, outcome, clock.signal), 0)
            del order, arguments, outcome  # they can hold large states


def hooks_of(ranks: Ranks, team: list[int], poll: Callable[[], None]) -> SweepHooks:
    return SweepHooks(poll, *(ranks.partner(other) for other in team if other != ranks.rank))
