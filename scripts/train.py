"""Demonstrate, learn, plan, act and report on one task: `python scripts/train.py env=quad`."""

from functools import partial

from omegaconf import DictConfig

from gpcl.scripts.runtime.cli import launch

# The objective of calling everything safe where nothing is.
_WORST = 1100.0


def main(config: DictConfig) -> float:
    """Returns the objective that a sweep minimises: FS + FU at tau 0, plus ten times FS at tau 2.33.

    FS and FU are the false safe and false unsafe shares, in percent, of 20,000 fixed uniform points of the task's
    window. A point is called safe where mean + tau std <= 0.
    """
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.agents.demonstrator import Demonstrator, pick_queries
    from gpcl.agents.report import Outcome
    from gpcl.agents.request import Request
    from gpcl.arguments import number_between, whole_number
    from gpcl.envs import scoring
    from gpcl.envs.environment import TaskEnv
    from gpcl.envs.files.datasets import check_writable, write_minari
    from gpcl.errors import InputError
    from gpcl.scripts.runtime.config import build, file, named_files, resolve
    from gpcl.scripts.runtime.run import open_run
    from gpcl.scripts.runtime.workers import can_share, shared
    from gpcl.scripts.stages import asking_loop, demonstrating, learning, planning, reporting
    from gpcl.scripts.stages.preloading import preload
    from gpcl.scripts.stages.robot import describe_body

    settings = resolve(config)
    task, planner_settings = build(settings, "env", without={"paper"}), build(settings, "planner")
    demonstrator = build(settings, "demonstrator")(task)
    learner, folds = learning.choose_learner(settings, task.robot)
    query_count = whole_number("queries", settings["queries"], 0)
    loop = asking_loop.choose_loop(settings, task, demonstrator)
    if (count := settings["demonstrations"]) is not None:
        count = whole_number("demonstrations", count, 0 if loop else 1)
    elif loop and loop.aim == "window":
        count = 0
    if not isinstance(settings["cache"], bool):
        raise InputError(f"cache must be true or false, not {settings['cache']!r}; GPCL_CACHE_DIR sets its folder")
    number_between("cache_megabytes", settings["cache_megabytes"])
    if dataset := None if settings["minari"] is None else file(settings, "minari"):
        check_writable(dataset)
        if not isinstance(demonstrator, Demonstrator):
            raise InputError("minari needs actions, and only demonstrator=optimal records its controls")
    env = TaskEnv(task, disturbance=settings["disturbance"], sensor_noise=settings["sensor_noise"])
    task.check_ground_truth()

    with open_run(settings, inputs=named_files(settings["env"]), track_later=True) as run:
        describe_body(run, task.robot)
        meanwhile = partial(preload, run, demonstrator, learner)
        demonstrations = [] if count == 0 else demonstrating.demonstrate(run, demonstrator, count, meanwhile)
        run.tracker.start()
        # Only the report sees weights that the demonstrator was given.
        true_cost = dict(demonstrator.task.robot.cost_weights) if settings["demonstrator"].get("cost") else None
        run.metrics["true_cost"] = true_cost
        queries = []
        if loop:
            if loop.aim == "queries":
                queries = asking_loop.choose_queries(run, task, demonstrations, query_count)
            demonstrations, evidence, fit = asking_loop.run_loop(
                run, loop, task, demonstrator, learner, folds, demonstrations, queries, planner_settings
            )
        if dataset:
            write_minari(dataset, task.robot, demonstrations)
        if not loop:
            evidence = learning.examine(run, learner, demonstrations, demonstrating.task_key(run, task))
            fit = learning.fit_unchecked(run, learner, evidence)
        # The self-check changes only the verdict, so a worker can score meanwhile.
        with shared([partial(scoring.score, fit.constraint, task)], can_share(settings)) as scores:
            fit = fit if loop else learning.check(run, learner, evidence, fit, folds)
            with run.stage("score"):
                score = next(scores)
                run.metrics["errors"] = score.rates()
                objective = run.metrics["objective"] = score.error() + 10 * score.fs()
        outcomes, requests = list[Outcome](), list[Request]()
        if query_count:
            with run.stage("queries"):
                queries = queries or pick_queries(task, demonstrations, query_count, run.rng("queries"))
            outcomes, requests = planning.solve(run, evidence.robot, fit.constraint, planner_settings, queries, env)
        reporting.present(
            run, fit, task=task, evidence=evidence, score=score, true_cost=true_cost, plans=outcomes, requests=requests
        )
        planning.require_a_plan(outcomes)
    return objective


def command() -> None:
    launch(main, "train", _WORST)


if __name__ == "__main__":
    command()
