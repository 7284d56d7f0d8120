"""Requests as a file of queries, for the stages that ask and plan."""

import warnings
from collections.abc import Sequence

from gpcl.agents.report.metrics import request_metrics
from gpcl.agents.request import Request
from gpcl.envs.files import write_queries
from gpcl.envs.robots import Robot
from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.run import Run


def write_requests(run: Run, robot: Robot, requests: Sequence[Request], stem: str) -> None:
    """Write STEM.csv; or if that is one of the run's inputs, STEM.new.csv."""
    name = f"{stem}.csv"
    while run.folder.is_input(name):
        name = f"{name.removesuffix('csv')}new.csv"
    if name != f"{stem}.csv":
        warnings.warn(f"{stem}.csv is this run's input, so the requests go to {name}", GpclWarning, stacklevel=2)
    notes = [
        {f"place_{axis}": value for axis, value in zip(robot.axes, request.place, strict=True)}
        | {"gain": request.gain, "settles": request.settles}
        for request in requests
    ]
    with run.folder.writing(name) as path:
        write_queries(path, robot, [request.query for request in requests], notes)
    run.metrics.update(request_metrics(robot, requests), requests_file=name)
    run.tracker.table("requests", run.metrics["requests"])
