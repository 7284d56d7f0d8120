"""Whether the claimed risks, the sure states and the verdicts hold on random worlds that no teacher demonstrated."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.report.summary import INACCURATE
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, isolated
from gpcl.scripts.benchmarks.collisions import Collisions
from gpcl.scripts.benchmarks.random_worlds import FAMILIES
from gpcl.scripts.benchmarks.reliability_chart import draw
from gpcl.scripts.benchmarks.trials import ACCURATE, REFUSED, Attempt, Trial, collisions, run_trial
from gpcl.verdict import LEVELS


def reliability(bench: Bench) -> Findings:
    """`bench.worlds` worlds from the seed `bench.first_world` on, with up to `bench.plans` plans in each."""
    jobs = [(bench.first_world + index, bench.plans, bench.time_budget) for index in range(bench.worlds)]
    return summarise(isolated(run_trial, jobs, workers=2, fresh=False))


def summarise(trials: Sequence[Trial]) -> Findings:
    families = {family: [trial for trial in trials if trial.family == family] for family in FAMILIES}
    groups = {
        **families,
        "exact": [trial for trial in trials if not trial.noise],
        "noisy": [trial for trial in trials if trial.noise],
        "all": list(trials),
    }
    groups = {name: group for name, group in groups.items() if group}
    tables = {
        "reliability": [_group_row(name, group) for name, group in groups.items()],
        "reliability_kinds": _kind_rows([each for trial in trials for each in trial.attempts]),
        "reliability_verdicts": _verdict_rows(trials),
    }
    details = {
        "reliability_worlds": [_world_row(trial) for trial in trials],
        "reliability_queries": [_query_row(trial, each) for trial in trials for each in trial.attempts],
    }
    return Findings(tables, details, [draw(groups)])


def _group_row(name: str, trials: Sequence[Trial]) -> Row:
    attempts = [each for trial in trials for each in trial.attempts]
    joined = [each.result == "plan" for each in attempts if each.kind == "joined"]
    sure, clear = sum(trial.sure_states for trial in trials), sum(trial.clear_states for trial in trials)
    fs = [trial.fs for trial in trials if trial.fs is not None]
    fu = [trial.fu for trial in trials if trial.fu is not None]
    return {
        "group": name,
        "worlds": len(trials),
        **_collision_columns(collisions(attempts)),
        "joined queries": len(joined),
        "solved, %": _percent(sum(joined), len(joined)),
        "clear states sure, %": _percent(sure, clear),
        "mean FS": float(np.mean(fs)) if fs else None,
        "worst FS": max(fs, default=None),
        "mean FU": float(np.mean(fu)) if fu else None,
    }


def _kind_rows(attempts: Sequence[Attempt]) -> list[Row]:
    """The same plans by the kind of their query, and then by their delta."""
    kinds = dict.fromkeys(each.kind for each in attempts)
    deltas = sorted({each.delta for each in attempts})
    groups = {kind: [each for each in attempts if each.kind == kind] for kind in kinds}
    groups |= {f"delta {delta:g}": [each for each in attempts if each.delta == delta] for delta in deltas}
    return [
        {
            "queries": name,
            "asked": len(group),
            "end refused": sum(each.result == "end refused" for each in group),
            **_collision_columns(collisions(group)),
        }
        for name, group in groups.items()
    ]


def _verdict_rows(trials: Sequence[Trial]) -> list[Row]:
    learned = [(trial.fs, trial.verdict) for trial in trials if trial.fs is not None]
    bands = {
        f"at most {ACCURATE} (accurate)": [verdict for fs, verdict in learned if fs <= ACCURATE],
        "between": [verdict for fs, verdict in learned if ACCURATE < fs <= INACCURATE],
        f"above {INACCURATE}": [verdict for fs, verdict in learned if fs > INACCURATE],
        "nothing learned": [trial.verdict for trial in trials if trial.verdict == REFUSED],
    }
    return [
        {
            "FS": band,
            "worlds": len(verdicts),
            **{level: verdicts.count(level) for level in LEVELS},
            "good, %": _percent(verdicts.count("good"), len(verdicts)),
        }
        for band, verdicts in bands.items()
    ]


def _world_row(trial: Trial) -> Row:
    return {
        "seed": trial.seed,
        "obstacles": trial.obstacles,
        "demonstrations": trial.demonstrations,
        "noise": trial.noise,
        **{key: value for key, value in _group_row(trial.family, [trial]).items() if key not in ("worlds", "worst FS")},
        "processor s": trial.seconds,
        "verdict": trial.verdict,
        "reasons": trial.reasons,
    }


def _query_row(trial: Trial, attempt: Attempt) -> Row:
    ends = {"start": str(attempt.query.start.tolist()), "goal": str(attempt.query.goal.tolist())}
    return {"seed": trial.seed, **{key: value for key, value in vars(attempt).items() if key != "query"}, **ends}


def _collision_columns(found: Collisions) -> Row:
    return {"plans": len(found.risks), "collisions": found.count, "claimed": found.claimed, "p": found.p_value}


def _percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None
