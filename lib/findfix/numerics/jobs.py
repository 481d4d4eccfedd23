"""How a calculation offers independent pieces of work, without knowing where they are done."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

Outcome = TypeVar("Outcome")
Job = Callable[[], Outcome]


class Spread(Protocol):
    """Gives each job's outcome, in order. A job must pickle, and change nothing that others use.

    A job may hold the spread itself. If it is run in this process it then shares out its own
    pieces, and in a worker it does them in turn.
    """

    def __call__(self, jobs: Sequence[Job[Outcome]]) -> Iterable[Outcome]: ...


def one_by_one(jobs: Sequence[Job[Outcome]]) -> Iterable[Outcome]:
    return (job() for job in jobs)
