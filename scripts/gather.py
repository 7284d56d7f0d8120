"""Gather a sweep into a table and a plot: `python scripts/gather.py folder=multirun/DATE/TIME`.

sweep.csv has a row for each job: `job`, `status`, the settings that vary, every single figure of metrics.json (with
nested names joined by dots, and `seconds` in all), and `error`.

sweep.png shows the metric against each setting that varies. Seeds count as repetitions, a dash is their mean, and a
cross at the top is a job without a result.
"""

from omegaconf import DictConfig

from gpcl.scripts.runtime.cli import launch


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.envs.files import write_table
    from gpcl.errors import InputError
    from gpcl.scripts.runtime.folder import Folder
    from gpcl.scripts.sweep import chart
    from gpcl.scripts.sweep.comparison import compare

    if config.folder is None:
        raise InputError("folder is needed: add folder=DIR, the sweep's hydra.sweep.dir")
    comparison = compare(str(config.folder))
    metric = comparison.choose_metric(config.metric)
    folder = Folder(comparison.folder)
    with folder.writing("sweep.csv") as path:
        columns = comparison.columns
        write_table(path, columns, ([row.get(column) for column in columns] for row in comparison.rows))
    with folder.writing("sweep.png") as path:
        chart.draw(comparison, metric, path)
    chart.show(comparison, metric)
    print(f"\nResults: {folder.path / 'sweep.csv'}, {folder.path / 'sweep.png'}")


def command() -> None:
    launch(main, "gather")


if __name__ == "__main__":
    command()
