"""A check that needs no truth: how well the other demonstrations predict each one."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from gpcl.agents.jobs import Runner, in_turn
from gpcl.agents.learner.evidence import Evidence, Fitter
from gpcl.agents.learner.point_sets import distinct
from gpcl.arguments import Array, whole_number
from gpcl.constraint import Constraint

_TAU = 2.33
# Of each group's points, and of a suboptimal demonstrator's motions, this many stand for all.
_MOST_POINTS, _MOST_MOTIONS = 1500, 200


@dataclass(frozen=True)
class Validation:
    """Percentages over demonstrations that the model was fitted without. "Sure" means by 2.33 standard deviations.

    For a suboptimal demonstrator, the detours are found again, and the estimated boundary stands in for the contacts.

    Attributes:
        contacts_called_safe: Contacts that it was sure were safe. They lie on the boundary, so a calibrated model
            scores about 1, and far more warns of false safety.
        contacts_covered: Contacts whose value, zero, lay within 2.33 standard deviations of the mean. A calibrated
            model scores about 98.
        states_called_unsafe: Other states that it was sure were unsafe. All were safe.
        states_sure: Other states that it was sure were safe. If few are, more demonstrations would help.
    """

    contacts_called_safe: float
    contacts_covered: float
    states_called_unsafe: float
    states_sure: float


def cross_validate(fitter: Fitter, evidence: Evidence, rng: np.random.Generator, folds: int = 3) -> Validation | None:
    """Fit again without each of `folds` groups of whole demonstrations in turn, and test on that group.

    Returns None if fewer than two different demonstrations have robust contacts.
    """
    return validate(lambda rest: fitter.fit(rest, rng).constraint, evidence, rng, folds)


def validate(
    refit: Callable[[Evidence], Constraint],
    evidence: Evidence,
    rng: np.random.Generator,
    folds: int,
    runner: Runner = in_turn,
) -> Validation | None:
    """`cross_validate`, with any way from evidence to a constraint."""
    whole_number("folds", folds, least=2)
    if evidence.detours is not None and (count := len(evidence.paths)) > _MOST_MOTIONS:
        evidence = evidence.without(set(rng.permutation(count)[_MOST_MOTIONS:].tolist()))
    evidence = distinct(evidence)
    if len(touching := evidence.touching) < 2:
        return None
    # Dealing out the demonstrations with contacts first leaves some of them in every training set.
    order = np.r_[rng.permutation(touching), np.setdiff1d(range(len(evidence.paths)), touching)]
    groups = [order[fold::folds].tolist() for fold in range(min(folds, len(order)))]

    def left_out(group: list[int]) -> Array:
        return _predictions(refit(evidence.without(group)), evidence, group)

    return _summary(np.hstack(runner([partial(left_out, group) for group in groups])))


def validate_added(earlier: Validation, constraint: Constraint, evidence: Evidence, first: int) -> Validation:
    """Pool the figures of the demonstrations before `first` with those of the rest, which `constraint` never saw."""
    if not (added := list(range(first, len(evidence.paths)))):
        return earlier
    figures, before = astuple(_summary(_predictions(constraint, evidence, added))), np.array(astuple(earlier))
    of_contacts = np.mean(evidence.contacts.demos >= first)
    of_states = sum(map(len, evidence.paths[first:])) / sum(map(len, evidence.paths))
    return Validation(*(before + np.repeat([of_contacts, of_states], 2) * (figures - before)).tolist())


def _predictions(constraint: Constraint, evidence: Evidence, demos: list[int]) -> Array:
    """(3, n): the mean and the std at these demonstrations' contacts and other states, and which are contacts."""
    contacts, rows = evidence.contacts.select(np.isin(evidence.contacts.demos, demos)), []
    others = [np.delete(evidence.centres[demo], contacts.steps[contacts.demos == demo], 0) for demo in demos]
    states = evidence.filled(np.concatenate(others))
    # A point's contact is where it was. A body's is inferred, and may be centimetres from the boundary.
    noises = contacts.point_noise * (evidence.robot.collision_body is not None)
    for points, noise, is_contact in ((contacts.points, noises, True), (states, np.zeros(len(states)), False)):
        some = slice(None, None, 1 + len(points) // _MOST_POINTS)
        mean, std = constraint.predict(points[some])
        rows.append([mean, np.hypot(std, noise[some]), np.full(len(mean), is_contact)])
    return np.hstack(rows)


def _summary(predictions: Array) -> Validation:
    mean, std, tight = predictions
    safe, unsafe, contact = mean + _TAU * std < 0, mean - _TAU * std > 0, tight > 0
    shares = safe[contact], ~(safe | unsafe)[contact], unsafe[~contact], safe[~contact]
    return Validation(*(100 * float(share.sum()) / max(len(share), 1) for share in shares))
