"""Learn a constraint from a file of demonstrations: `python scripts/learn.py robot=car demos=demos.csv`."""

from omegaconf import DictConfig

from gpcl.scripts.cli import launch


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.envs.files import read_recordings
    from gpcl.scripts.settings import build, file, resolve

    settings = resolve(config)
    robot, source = build(settings, "robot"), file(settings, "demos")
    demonstrations = read_recordings(source, robot, settings["columns"])

    from gpcl.scripts import closing, learning
    from gpcl.scripts.results import Results
    from gpcl.scripts.run import open_run

    fitter, folds = learning.choose_learner(settings)
    # Queries do not depend on what is learned, and plan.py may want them next.
    with open_run(settings, inputs=[source], keep={"queries.csv"}) as run:
        evidence, fit = learning.learn(run, robot, demonstrations, fitter, folds)
        closing.present(run, Results(robot, fit.constraint, evidence, fit))


def command() -> None:
    launch(main, "learn")


if __name__ == "__main__":
    command()
