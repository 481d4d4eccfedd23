"""How a calculation offers independent pieces of work, without knowing where they are done."""

from collections.abc import Callable, Iterable, Sequence
from typing import Generic, Protocol, TypeVar

Outcome = TypeVar("Outcome")
_Value = TypeVar("_Value")
Job = Callable[[], Outcome]


class Spread(Protocol):
    """Gives each job's outcome, in order. A job must pickle, and change nothing that others use.

    A job may hold the spread itself. If it is run in this process it then shares out its own
    pieces, and in a worker it does them in turn.
    """

    def __call__(self, jobs: Sequence[Job[Outcome]]) -> Iterable[Outcome]: ...


class Shared(Generic[_Value]):
    """A large value that many jobs hold and none changes. It goes to each worker only once."""

    def __init__(self, value: _Value) -> None:
        self.value = value


def one_by_one(jobs: Sequence[Job[Outcome]]) -> Iterable[Outcome]:
    return (job() for job in jobs)
