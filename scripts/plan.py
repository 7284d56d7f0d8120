"""Plan under a learned constraint: `python scripts/plan.py robot=car constraint=constraint.npz queries=queries.csv`."""

from omegaconf import DictConfig

from gpcl.scripts.runtime.cli import launch


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    import numpy as np

    from gpcl.agents.report.metrics import robot_metrics, verdict_metrics
    from gpcl.envs.files.trajectories import timed
    from gpcl.errors import InputError
    from gpcl.scripts.runtime.config import build, file, named_files, resolve
    from gpcl.scripts.runtime.run import open_run
    from gpcl.scripts.stages import planning, reporting
    from gpcl.scripts.stages.queries import choose_queries
    from gpcl.scripts.stages.robot import describe_body, style_robot
    from gpcl.storage import load

    settings = resolve(config)
    robot, planner_settings = build(settings, "robot"), build(settings, "planner")
    source = file(settings, "constraint")
    constraint = load(source)
    if constraint.axes != robot.axes:
        raise InputError(
            f"{source} constrains ({', '.join(constraint.axes)}), "
            f"but the {robot.name} moves in ({', '.join(robot.axes)})"
        )
    robot, taken = style_robot(settings, robot, constraint)
    queries = choose_queries(settings, robot)
    if settings["speed"] is not None:
        # Fails now, and not after planning, if plans cannot be timed.
        timed(robot, robot.rollout(queries[0].start, np.empty((0, len(robot.controls)))), settings["speed"])
    inputs = [source] if settings["queries"] is None else [source, file(settings, "queries")]
    with open_run(settings, [*inputs, *named_files(settings["robot"])]) as run:
        run.metrics.update(verdict_metrics(constraint) | robot_metrics(robot, taken, "constraint"))
        run.metrics["cost"] = dict(robot.cost_weights)
        describe_body(run, robot)
        outcomes, requests = planning.solve(run, robot, constraint, planner_settings, queries)
        reporting.present(run, constraint, robot=robot, plans=outcomes, requests=requests)
        planning.require_a_plan(outcomes)


def command() -> None:
    launch(main, "plan")


if __name__ == "__main__":
    command()
