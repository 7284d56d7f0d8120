"""report.html: one page that needs no other file and no network."""

from collections.abc import Sequence

import jinja2
import yaml

from gpcl.agents.report.next_steps import Step
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.summary import Metrics, headlines, overconfidence, summary_tables, verdict_line
from gpcl.agents.report.viewer.viewer import Viewer
from gpcl.verdict import CAVEAT

_MEANINGS = {
    "good": "gpcl checked the learned constraint against the demonstrations, and found no reason to doubt it.",
    "limited": "The learned constraint can be used with care: a check could not be made, or left some doubt.",
    "poor": "The learned constraint failed a check, so what it calls safe may not be.",
}


def render_page(
    title: str,
    metrics: Metrics,
    pictures: Sequence[Picture],
    sureness: Sequence[str],
    steps: Sequence[Step],
    viewer: Viewer | None,
) -> str:
    """Every text is escaped, since much of it is the user's."""
    loader = jinja2.PackageLoader("gpcl.agents.report", "")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    config = dict(metrics.get("config", {}))
    return templates.get_template("page.html").render(
        title=title,
        command=_command(metrics),
        verdict=metrics.get("verdict"),
        verdict_line=verdict_line(metrics),
        meanings=_MEANINGS,
        caveat=CAVEAT,
        overconfidence=overconfidence(metrics),
        sureness=sureness,
        steps=steps,
        viewer=viewer,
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
