"""The asking stage of ask.py, for each of its two aims."""

from collections.abc import Sequence
from typing import NamedTuple

from gpcl.agents.asker import Asker, Request
from gpcl.agents.asker.extent import checked_corners, unsure_share
from gpcl.agents.asker.plannability import find_needs
from gpcl.agents.planner import PlannerSettings
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Recording
from gpcl.scripts.runtime.config import Settings
from gpcl.scripts.runtime.run import Run
from gpcl.scripts.stages.requests import write_requests


class Known(NamedTuple):
    """What is learned, what from, and what was asked for in vain."""

    constraint: Constraint | None
    demonstrations: Sequence[Recording]
    refused: Sequence[Query]


def given_window(settings: Settings, robot: Robot) -> Array | None:
    """The setting `window`, checked before anything is learned."""
    return None if settings["window"] is None else checked_corners("window", settings["window"], robot.axes)


def for_window(run: Run, asker: Asker, known: Known, window: Array, count: int) -> list[Request]:
    """Write queries.csv."""
    constraint, demonstrations, refused = known
    with run.stage("ask"):
        run.metrics["aim"] = {"window": window.tolist(), "unsure": unsure_share(constraint, window)}
        requests = asker.for_window(constraint, window, count, run.rng("ask"), demonstrations, refused)
        write_requests(run, asker.robot, requests, "queries")
    return requests


def for_queries(
    run: Run, asker: Asker, known: Known, queries: Sequence[Query], settings: PlannerSettings, count: int
) -> list[Request]:
    """Write queries.csv, which has no rows if every query has a plan."""
    constraint, demonstrations, refused = known
    with run.stage("ask"):
        needs = find_needs(asker, constraint, queries, settings, run.rng("ask"), demonstrations, refused)
        figures = {"queries": len(queries), "delta": settings.delta, "plannable": len(needs.plans)}
        run.metrics["aim"] = figures | {"needed": len(needs.best()), "unplannable": needs.unplannable}
        needs.check()
        write_requests(run, asker.robot, requests := needs.best(count), "queries")
    return requests
