"""Independent pieces of work. The library does them in turn, and a command may spread them over processes."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Result = TypeVar("Result")


class Runner(Protocol):
    def __call__(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """The jobs' results, in order. The results pickle, and no job relies on another's side effects."""


def in_turn(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    return [job() for job in jobs]
