"""How many requests it takes to give a query a plan."""

from contextlib import suppress
from copy import copy

import numpy as np

from gpcl.agents.asker import Asker
from gpcl.agents.asker.plannability import find_needs
from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.learner import ConstraintLearner, IncrementalLearner
from gpcl.agents.planner import GPCCRRT, Plan, PlannerSettings
from gpcl.envs.files import read_queries
from gpcl.envs.trajectory import Query
from gpcl.errors import PlanningError
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, quietly

_SETTINGS = PlannerSettings(delta=0.01, time_budget=6.0)
_MOST_REQUESTS, _MOST_QUERIES = 3, 20


def requests(bench: Bench) -> Findings:
    """Each query of quad_box starts from the set's own demonstrations, and gets up to three more, a batch at a time.

    The baseline is one demonstration of the query itself. A refused request counts.
    """
    if not bench.among("quad_box"):
        return Findings({"requests": []})
    with quietly():
        task, demonstrations = bench.demonstrations("quad_box")
        count, path = min(bench.queries, _MOST_QUERIES), bench.file("quad_box", "queries.csv")
        rng = np.random.default_rng(bench.first_world)
        queries = read_queries(path, task.robot)[:count] if path else pick_queries(task, demonstrations, count, rng)
        learner, demonstrator = IncrementalLearner(ConstraintLearner(task.robot), folds=0), Demonstrator(task)
        learner.add(demonstrations, rng)
        rows = [
            {"asked for": name, "query": row, **teach(demonstrator, copy(learner), query, np.random.default_rng(row))}
            for row, query in enumerate(queries)
            for name, teach in _WAYS.items()
        ]
    table = [_summary(name, [row for row in rows if row["asked for"] == name]) for name in _WAYS]
    return Findings({"requests": table}, {"requests_by_query": rows})


def _by_requests(teacher: Demonstrator, learner: IncrementalLearner, query: Query, rng: np.random.Generator) -> Row:
    asker, asked, refused = Asker(teacher.task.robot), 0, list[Query]()
    while True:
        assert learner.fit is not None
        needs = find_needs(asker, learner.fit.constraint, [query], _SETTINGS, rng, learner.demonstrations, refused)
        if not (batch := [request.query for request in needs.best(_MOST_REQUESTS - asked)]):
            return _outcome(teacher, needs.plans.get(0), asked, len(refused))
        answers = list(map(teacher.answer, batch))
        asked += len(batch)
        refused += [each for each, answer in zip(batch, answers, strict=True) if answer is None]
        if any(answers):
            learner.add(list(filter(None, answers)), rng)


def _by_itself(teacher: Demonstrator, learner: IncrementalLearner, query: Query, rng: np.random.Generator) -> Row:
    fit, plan = learner.add([answer], rng) if (answer := teacher.answer(query)) else None, None
    with suppress(PlanningError):
        plan = GPCCRRT(teacher.task.robot, fit.constraint, _SETTINGS, rng).plan(query) if fit else None
    return _outcome(teacher, plan, 1, int(fit is None))


_WAYS = {"the requests": _by_requests, "the query itself": _by_itself}


def _outcome(teacher: Demonstrator, plan: Plan | None, asked: int, refused: int) -> Row:
    return {
        "requests": asked,
        "refused": refused,
        "planned": plan is not None,
        "claimed risk": plan and 1 - plan.safety_probability,
        "collided": plan and teacher.task.violated(plan.trajectory),
        "length": plan and plan.length,
    }


def _summary(name: str, rows: list[Row]) -> Row:
    planned = [row for row in rows if row["planned"]]
    return {
        "asked for": name,
        "queries": len(rows),
        **{
            f"planned after {count}": int((np.array([row["requests"] for row in planned]) <= count).sum())
            for count in range(_MOST_REQUESTS + 1)
        },
        "refused": int(np.array([row["refused"] for row in rows]).sum()),
        "collisions claimed": float(np.array([row["claimed risk"] for row in planned]).sum()),
        "collisions": sum(bool(row["collided"]) for row in planned),
    }
