"""train.py's loop: the asker asks, the demonstrator answers, and the learner adds each answer."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

from gpcl.agents.asker import Asker, Request
from gpcl.agents.asker.extent import unsure_share
from gpcl.agents.asker.plannability import find_needs
from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.learner import ConstraintLearner, IncrementalLearner
from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.learner import warn_if_poor
from gpcl.agents.planner import PlannerSettings
from gpcl.arguments import number_between, whole_number
from gpcl.envs import scoring
from gpcl.envs.environment import TaskEnv
from gpcl.envs.files import write_trajectories
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError, GpclWarning, InputError, NoContactsError, UnknownNameError
from gpcl.scripts.runtime.config import Settings
from gpcl.scripts.runtime.run import Run
from gpcl.scripts.stages import learning

_AIMS = ("window", "queries")


@dataclass(frozen=True)
class Loop:
    """The settings under `ask`, which conf/train.yaml describes."""

    aim: str
    budget: int
    batch: int
    unsure: float


def choose_loop(settings: Settings, task: Task, demonstrator: object) -> Loop | None:
    """None if the loop is off."""
    if not isinstance(ask := settings["ask"], Mapping):
        raise InputError(f"ask has several settings; write ask.aim={'|'.join(_AIMS)}")
    if ask["aim"] is None:
        return None
    if ask["aim"] not in _AIMS:
        raise UnknownNameError.among("ask.aim", ask["aim"], _AIMS)
    if not isinstance(demonstrator, Demonstrator):
        raise InputError("only demonstrator=optimal answers requests: use that, or leave ask.aim out")
    if ask["aim"] == "queries" and not settings["queries"]:
        raise InputError("ask.aim=queries needs queries=1 or more")
    budget = task.demonstrations if ask["budget"] is None else whole_number("ask.budget", ask["budget"])
    unsure = number_between("ask.unsure", ask["unsure"], 0, 100, closed=True)
    # Every round plans for every query again, so it is best to ask for all that they need at once.
    default = 1 if ask["aim"] == "window" else budget
    batch = default if ask["batch"] is None else whole_number("ask.batch", ask["batch"])
    return Loop(ask["aim"], budget, batch, unsure)


def choose_queries(run: Run, task: Task, demonstrations: Sequence[Trajectory], count: int) -> list[Query]:
    """Those that train.py would plan for; or without demonstrations, the task's own and then random ones."""
    rng = run.rng("queries")
    if demonstrations:
        return pick_queries(task, demonstrations, count, rng)
    env, queries = TaskEnv(task), list(task.queries[:count])
    while len(queries) < count:
        env.reset(seed=int(rng.integers(2**32)))
        queries.append(env.query)
    return queries


def run_loop(
    run: Run,
    loop: Loop,
    task: Task,
    demonstrator: Demonstrator,
    learner: ConstraintLearner,
    folds: int,
    first: Sequence[Trajectory],
    queries: Sequence[Query],
    planner: PlannerSettings,
) -> tuple[list[Trajectory], Evidence, Fit]:
    """Ask until the aim is met or the budget is spent. Write demos.csv, contacts.csv and constraint.npz.

    The truth gives the answers and the errors of the curve. It has no say in what is asked, or in when to stop.
    """
    growing = IncrementalLearner(learner, folds)
    progress = _Progress(run, loop, task, growing, queries, planner, list(first))
    with run.stage("ask"), warnings.catch_warnings(), tqdm(total=loop.budget, desc="asking", leave=False) as bar:
        # A poor verdict is to be expected at first. The last one is warned of below.
        warnings.filterwarnings("ignore", "the verdict on this constraint", GpclWarning)
        new = list(first)
        while True:
            if new:
                with run.folder.writing("demos.csv") as path:
                    write_trajectories(path, task.robot, progress.demonstrations)
                with suppress(NoContactsError):
                    growing.add(new, run.rng("learn", progress.asked))
            if not (requests := progress.next_requests()):
                break
            new = progress.answers(demonstrator, requests)
            bar.update(len(requests))
    run.tracker.learning_curve(progress.curve)
    if growing.evidence is None:
        raise DemonstrationError(f"none of the {progress.asked} requests was answered: raise ask.budget")
    learning.keep_evidence(run, growing.evidence)
    if growing.fit is None:
        raise NoContactsError(f"none of the {len(progress.demonstrations)} answers has a contact: raise ask.budget")
    learning.keep_fit(run, growing.fit, growing.validation if folds else None)
    warn_if_poor(growing.fit.constraint)
    return progress.demonstrations, growing.evidence, growing.fit


@dataclass
class _Progress:
    """What the loop has done so far. It keeps the entries `asking` and `curve` of the metrics up to date."""

    run: Run
    loop: Loop
    task: Task
    learner: IncrementalLearner
    queries: Sequence[Query]
    planner: PlannerSettings
    demonstrations: list[Trajectory]
    asked: int = 0
    refused: list[Query] = field(default_factory=list)
    curve: list[dict[str, Any]] = field(default_factory=list)

    def answers(self, demonstrator: Demonstrator, requests: Sequence[Request]) -> list[Trajectory]:
        answers = [demonstrator.answer(request.query) for request in requests]
        self.refused += [request.query for request, answer in zip(requests, answers, strict=True) if answer is None]
        self.demonstrations += (new := [answer for answer in answers if answer is not None])
        self.asked += len(requests)
        return new

    def next_requests(self) -> list[Request]:
        """Score this round, and ask for the next. There are no requests once the loop is to stop."""
        loop, window, evidence = self.loop, self.task.window, self.learner.evidence
        constraint, rng = self.learner.fit.constraint if self.learner.fit else None, self.run.rng("ask", self.asked)
        asker = Asker(evidence.robot if evidence else self.task.robot, self.task.goal_window)
        count, history = min(loop.batch, loop.budget - self.asked), (self.demonstrations, self.refused)
        point: dict[str, Any] = {"demonstrations": len(self.demonstrations), "asked": self.asked}
        point["unsure"] = unsure_share(constraint, window)
        if loop.aim == "window":
            met = constraint is not None and point["unsure"] <= loop.unsure
            requests = []
            try:
                if count and not met:
                    requests = asker.for_window(constraint, window, count, rng, *history)
            except InputError as error:
                if constraint is None:
                    raise
                # What is learned so far is still worth keeping.
                warnings.warn(str(error), GpclWarning, stacklevel=2)
        else:
            needs = find_needs(asker, constraint, self.queries, self.planner, rng, *history)
            point["plannable"] = len(needs.plans)
            met, requests = len(needs.plans) == len(self.queries), needs.best(count)
        if constraint is not None:
            score = scoring.score(constraint, self.task)
            point |= {"error_0": score.error(), f"fs_{scoring.SURE}": score.fs(), f"fu_{scoring.SURE}": score.fu()}
        self.curve.append(point)
        why_stop = "met" if met else "exhausted" if count else "budget"
        figures = {"aim": loop.aim, "stopped": None if requests else why_stop}
        self.run.metrics.update(asking={**figures, "asked": self.asked, "refused": len(self.refused)}, curve=self.curve)
        self.run.save()
        return requests
