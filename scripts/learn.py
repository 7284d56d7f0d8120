"""Learn a constraint from a file of demonstrations: `python scripts/learn.py robot=car demos=demos.csv`."""

from omegaconf import DictConfig

from gpcl.scripts.runtime.cli import launch


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.scripts.runtime.config import file, left_open, named_files, recorded, resolve

    settings = resolve(config)
    robot, demonstrations = recorded(settings)

    from gpcl.agents.report.metrics import robot_metrics
    from gpcl.scripts.runtime.run import open_run
    from gpcl.scripts.stages import learning, reporting
    from gpcl.scripts.stages.robot import describe_body, fit_robot

    robot = fit_robot(settings, robot, demonstrations)
    learner, folds = learning.choose_learner(settings, robot)
    # Queries do not depend on what is learned, and plan.py may want them next.
    with open_run(
        settings, inputs=[file(settings, "demos"), *named_files(settings["robot"])], keep={"queries.csv"}
    ) as run:
        run.metrics.update(robot_metrics(robot, left_open(settings), "demonstrations"))
        describe_body(run, robot)
        evidence = learning.examine(run, learner, demonstrations)
        fit = learning.learn(run, learner, evidence, folds)
        reporting.present(run, fit, evidence=evidence)


def command() -> None:
    launch(main, "learn")


if __name__ == "__main__":
    command()
