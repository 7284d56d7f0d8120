"""report.html: one page that needs no other file and no network."""

from collections.abc import Sequence
from importlib.resources import files

import jinja2
import yaml

from gpcl.agents.report.picture import Picture
from gpcl.agents.report.summary import Metrics, headlines, summary_tables, verdict_line


def render_page(title: str, metrics: Metrics, pictures: Sequence[Picture]) -> str:
    """Every text is escaped, since much of it is the user's."""
    source = files("gpcl.agents.report").joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    config = dict(metrics.get("config", {}))
    return template.render(
        title=title,
        command=_command(metrics),
        verdict=metrics.get("verdict"),
        verdict_line=verdict_line(metrics),
        headlines=headlines(metrics),
        violations=metrics.get("plans", {}).get("violated", 0),
        failures=[outcome for outcome in metrics.get("outcomes", ()) if outcome["reason"]],
        tables=summary_tables(metrics),
        pictures=pictures,
        config=config and yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
    )


def _command(metrics: Metrics) -> str:
    """Such as "gpcl train · env=cup · seed=0"."""
    choices = dict(metrics.get("choices", {}))
    if "seed" in metrics.get("config", {}):
        choices["seed"] = metrics["config"]["seed"]
    name = f"gpcl {metrics.get('script', 'report')}"
    return " · ".join([name, *(f"{key}={choice}" for key, choice in choices.items())])
