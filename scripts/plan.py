"""Plan under a learned constraint: `python scripts/plan.py robot=car constraint=constraint.npz queries=queries.csv`."""

from omegaconf import DictConfig

from gpcl.scripts.runtime.cli import launch

# Planning in the folder of a learning run leaves that run's results alone.
_LEARNED = (
    *("demos.csv", "contacts.csv", "constraint.npz"),
    *("demonstrations.png", "cost.png", "boundary.png", "errors.png", "uncertainty.png", "loss.png"),
)


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.agents.report.metrics import robot_metrics, verdict_metrics
    from gpcl.errors import InputError
    from gpcl.scripts.runtime.config import build, file, resolve
    from gpcl.scripts.runtime.run import open_run
    from gpcl.scripts.stages import planning, reporting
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
    robot, taken = planning.style_robot(settings, robot, constraint)
    queries = planning.choose_queries(settings, robot)
    inputs = [source] if settings["queries"] is None else [source, file(settings, "queries")]
    with open_run(settings, inputs, keep=_LEARNED) as run:
        run.metrics.update(verdict_metrics(constraint) | robot_metrics(robot, taken, "constraint"))
        run.metrics["cost"] = dict(robot.cost_weights)
        outcomes = planning.solve(run, robot, constraint, planner_settings, queries)
        reporting.present(run, constraint, robot=robot, plans=outcomes)
        planning.require_a_plan(outcomes)


def command() -> None:
    launch(main, "plan")


if __name__ == "__main__":
    command()
