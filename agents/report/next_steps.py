"""What to do after a run, in the order in which to do it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpcl.agents.report.commands import Invocation
from gpcl.agents.report.results import Results
from gpcl.agents.report.summary import Metrics, overconfidence

# A verdict keeps only sentences. For the words by which one names a setting as its remedy: the step, and the setting.
_REMEDIES = {
    "units=mm": ("Learn again, and give the recordings' real unit, such as mm, cm or deg.", "units=UNIT"),
    "trust at auto": ("Learn again, and let gpcl decide whether the demonstrator was optimal.", "trust=auto"),
    "learner=gp": ("Learn again with a model that knows where it is unsure.", "learner=gp"),
    "folds=3": ("Learn again with the self-check, which tests the model on demonstrations left out.", "folds=3"),
}
# The words by which one says that more demonstrations would help.
_MORE_DATA = "record more"


class Step(NamedTuple):
    """`command` is empty if there is none, as in a notebook."""

    text: str
    command: str = ""


def next_steps(results: Results, metrics: Metrics, invocation: Invocation | None) -> list[Step]:
    advice = _Advice(results, metrics, invocation)
    return [*advice.correct(), *advice.record(), *advice.use(), *advice.ask()]


class _Advice:
    def __init__(self, results: Results, metrics: Metrics, invocation: Invocation | None) -> None:
        self._results, self._metrics, self._run = results, metrics, invocation
        self._script = invocation.script if invocation else ""
        verdict = metrics.get("verdict", {})
        self._reasons, self._level = " ".join(verdict.get("reasons", ())), verdict.get("level")
        self._violated = metrics.get("plans", {}).get("violated", 0)
        self._overconfident = bool(overconfidence(metrics))

    def correct(self) -> Iterator[Step]:
        """What stands in the way of relying on the result."""
        if self._level == "poor":
            yield Step("Do not move a robot by this constraint or its plans. First mend the cause that is named above.")
        elif self._overconfident:
            yield Step("Do not move a robot by this constraint or its plans, since it calls unsafe space safe.")
        if self._overconfident and (radius := self._metrics.get("fit", {}).get("obstacle_radius")):
            text = "Learn again, and expect smaller obstacles beside the demonstrations."
            yield self._learn_again(text, f"learner.obstacle_radius={radius / 2:.2g}")
        if self._violated:
            yield Step(
                f"Do not use these plans: {self._violated} of them broke the true constraint. Allow less risk.",
                self._command(self._script, f"planner.delta={self._delta / 5:.2g}"),
            )
        for words, (text, setting) in _REMEDIES.items():
            if words in self._reasons:
                yield self._learn_again(text, setting)

    def record(self) -> Iterator[Step]:
        """The run's requests, and its queries without a plan."""
        unplanned = len(self._results.outcomes) - len(self._results.plans)
        lacking = f"Queries without a plan: {unplanned} of {len(self._results.outcomes)}. " * bool(unplanned)
        if not (count := len(self._results.requests)):
            if unplanned:
                yield Step(f"{lacking}Their reasons are below, under “What went wrong”.")
        elif self._script == "train":
            yield self._train_on(f"{lacking}More demonstrations should help.", "queries")
        else:
            place = f", and in {self._path(name)}" if (name := self._metrics.get("requests_file")) else ""
            yield Step(
                f"{lacking}Record {'this motion' if count == 1 else f'these {count} motions'}, going round whatever is "
                f"really in the way. Starts and goals are in the table “What to demonstrate next”{place}."
            )
            yield self._learn_again("Add what you recorded to your demonstrations, and learn again.")

    def use(self) -> Iterator[Step]:
        if self._level in (None, "poor") or self._violated or self._overconfident:
            return
        margin = " Keep a margin when you run them." * (self._level == "limited")
        if plans := self._results.plans:
            # Rounded down, so that it never reads as certainty.
            least = min(int(1000 * min(plan.safety_probability - plan.error for plan in plans.values())), 999) / 10
            place = f" in {self._path('plans.csv')}" if self._run else ""
            yield Step(f"Use the plans{place}. By the model, each is at least {least:g}% likely to be safe.{margin}")
        elif not self._results.outcomes and not self._results.requests:
            yield self._plan()

    def ask(self) -> Iterator[Step]:
        """More demonstrations, unless the run has chosen some already, or they would not mend its fault."""
        futile = self._overconfident or (self._level == "poor" and _MORE_DATA not in self._reasons)
        if self._results.requests or futile:
            return
        text = "To be sure of more space, record more."
        if self._script == "train":
            yield self._train_on("To be sure of more space, learn from more demonstrations.", "window")
        elif self._script in ("learn", "plan") or not self._run:
            asks = "This lists the three starts and goals" if self._run else "An Asker lists the starts and goals"
            yield self._from_demonstrations(f"{text} {asks} that would teach the model most.", "ask", "count=3")

    def _plan(self) -> Step:
        run, evidence = self._run, self._results.evidence
        if not run or not evidence:
            return Step("Plan a motion with this constraint, or ask it about a point with is_safe.")
        if self._script == "train":
            return Step("Plan some motions, and run them in the true world.", self._command("train", "queries=6"))
        # Only learn.py is sure to have saved the constraint.
        if self._script == "ask":
            return self._learn_again("There is nothing more to ask for. Learn the constraint, then plan with it.")
        states = evidence.demonstrations[0].states
        ends = {"start": states[0], "goal": evidence.robot.positions(states[-1:])[0]}
        digits = max(3 - int(np.log10(self._results.constraint.coverage.resolution)), 4)
        settings = [f"{key}={(end.round(digits) + 0).tolist()}".replace(" ", "") for key, end in ends.items()]
        if len(ends["goal"]) == len(evidence.robot.axes) and evidence.robot.goal_axes != evidence.robot.axes:
            settings.append("at_tip=false")
        text = "Plan a motion. This one has the ends of your first demonstration: put in your own, or queries=FILE."
        return Step(text, run.command("plan", run.file_setting("constraint", "constraint.npz"), *settings))

    def _train_on(self, text: str, aim: str) -> Step:
        """Only the optimal demonstrator answers requests, so any other records twice as many."""
        count = self._metrics["evidence"]["demonstrations"]
        if self._metrics["choices"].get("demonstrator", "optimal") != "optimal":
            return Step(text, self._command("train", f"demonstrations={2 * count}"))
        if loop := self._metrics.get("asking"):
            settings = [f"ask.budget={2 * max(loop['asked'], count)}"]
        else:
            settings = [f"demonstrations={count}"] * (aim == "window")
        command = self._command("train", f"ask.aim={aim}", *settings)
        return Step(f"{text} This command lets the model choose them.", command)

    def _learn_again(self, text: str, *changes: str) -> Step:
        if not self._run:
            return Step(text)
        if self._script == "train":
            return Step(text, self._command("train", *changes))
        return self._from_demonstrations(text, "learn", *changes)

    def _from_demonstrations(self, text: str, script: str, *changes: str) -> Step:
        if self._run and not self._results.evidence:
            text += " DEMOS.csv stands for your file of demonstrations."
            changes = ("demos=DEMOS.csv", *changes)
        return Step(text, self._command(script, *changes))

    def _command(self, script: str, *changes: str) -> str:
        return self._run.command(script, *changes) if self._run else ""

    def _path(self, name: str) -> str:
        return str(self._run.folder / name) if self._run else name

    @property
    def _delta(self) -> float:
        return self._metrics.get("config", {}).get("planner", {}).get("delta", 0.1)
