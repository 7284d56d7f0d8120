"""Propose the next starts and goals to demonstrate: `python scripts/ask.py robot=point demos=demos.csv count=3`."""

import warnings

from omegaconf import DictConfig

from gpcl.scripts.runtime.cli import launch


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.agents.asker import Asker
    from gpcl.agents.asker.extent import default_window
    from gpcl.agents.report.metrics import robot_metrics
    from gpcl.arguments import whole_number
    from gpcl.envs.files import read_queries
    from gpcl.errors import GpclWarning, InputError
    from gpcl.scripts.runtime.config import build, file, left_open, named_files, recorded, resolve
    from gpcl.scripts.runtime.run import open_run
    from gpcl.scripts.stages import asking, learning, reporting
    from gpcl.scripts.stages.robot import describe_body, fit_robot

    settings = resolve(config)
    planner_settings = build(settings, "planner")
    count = whole_number("count", settings["count"])
    if settings["window"] is not None and settings["queries"] is not None:
        raise InputError("give either window, to know a region, or queries=FILE, to plan for those, but not both")
    files = {key: file(settings, key) for key in ("demos", "queries", "refused") if settings[key] is not None}
    robot, demonstrations = recorded(settings) if "demos" in files else (build(settings, "robot"), [])
    if demonstrations:
        robot = fit_robot(settings, robot, demonstrations)
    queries = read_queries(files["queries"], robot, settings["query_columns"]) if "queries" in files else []
    refused = read_queries(files["refused"], robot) if "refused" in files else []
    learner, folds = learning.choose_learner(settings, robot)
    asker = Asker(robot, settings["goal_window"])
    window = asking.given_window(settings, robot)
    if window is None and not queries and not demonstrations:
        window = default_window(robot, [])

    with open_run(settings, inputs=[*files.values(), *named_files(settings["robot"])]) as run:
        describe_body(run, robot)
        evidence, fit = None, None
        if demonstrations:
            run.metrics.update(robot_metrics(robot, left_open(settings), "demonstrations"))
            evidence = learning.examine(run, learner, demonstrations)
            fit = learning.learn_if_possible(run, learner, evidence, folds)
            # With the cost that was inferred, as plan.py will have it.
            asker = Asker(evidence.robot, settings["goal_window"])
        known = asking.Known(fit.constraint if fit else None, demonstrations, refused)
        if queries:
            requests = asking.for_queries(run, asker, known, queries, planner_settings, count)
        else:
            window = default_window(robot, evidence.paths if evidence else []) if window is None else window
            requests = asking.for_window(run, asker, known, window, count)
        # With no contacts yet, the requests are all that the run is for.
        run.folder.replace_earlier()
        if fit is None and (earlier := run.folder.path / "constraint.npz").exists():
            warnings.warn(f"nothing was learned, so {earlier} is still an earlier run's", GpclWarning, stacklevel=1)
        reporting.present(run, fit, robot=robot, evidence=evidence, requests=requests, window=window)


def command() -> None:
    launch(main, "ask")


if __name__ == "__main__":
    command()
