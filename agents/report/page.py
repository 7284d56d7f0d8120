"""report.html: one page that needs no other file and no network."""

import base64
from importlib.resources import files
from itertools import chain
from pathlib import Path

import jinja2
import matplotlib.style
import yaml

from gpcl.agents.report.learned import learning_pictures
from gpcl.agents.report.planned import planning_pictures
from gpcl.agents.report.results import Results
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.style import STYLE, Picture
from gpcl.agents.report.tables import Metrics, headlines, sheets
from gpcl.scripts.runtime.folder import Folder


def write_report(folder: Folder, results: Results, metrics: Metrics) -> list[Path]:
    """Write the pictures and the page. Returns the pictures' paths."""
    scene, pictures = Scene(results), []
    with matplotlib.style.context(STYLE, after_reset=True):
        for picture in chain(learning_pictures(scene), planning_pictures(scene)):
            with folder.writing(picture.name) as path:
                path.write_bytes(picture.content)
            pictures.append(picture)
    template = files("gpcl.agents.report").joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).render(
        name=results.task.name if results.task else results.robot.name,
        metrics=metrics,
        headlines=headlines(metrics),
        violations=metrics.get("plans", {}).get("violated", 0),
        reasons={row: outcome.reason for row, outcome in enumerate(results.outcomes) if outcome.reason},
        sheets=sheets(metrics),
        pictures=[(picture, _embedded(picture)) for picture in pictures],
        config=yaml.safe_dump(dict(metrics["config"]), sort_keys=False, allow_unicode=True),
    )
    with folder.writing("report.html") as path:
        path.write_text(page, encoding="utf-8", errors="replace")
    return [folder.path / picture.name for picture in pictures]


def _embedded(picture: Picture) -> str:
    return f"data:image/{Path(picture.name).suffix[1:]};base64,{base64.b64encode(picture.content).decode()}"
