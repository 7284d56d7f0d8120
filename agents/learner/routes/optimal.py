"""The route for a demonstrator that minimises the robot's cost: each motion gives its contacts."""

import warnings
from dataclasses import replace

from gpcl.agents.learner.consistency import contradictions, suspects
from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.model_check import model_verdict
from gpcl.agents.learner.routes.cleaning import listed, unusable
from gpcl.agents.learner.routes.reading import Reader, assemble
from gpcl.errors import GpclWarning


def by_contacts(reader: Reader, units: str) -> Evidence:
    """Leaves out the few that the cost does not explain, or that contradict the others.

    Args:
        units: What is wrong with the recordings' units, if anything.
    """
    robot, readings = reader.robot, list(reader.read(range(len(reader.recordings))))
    for message in reader.warnings:
        warnings.warn(message, GpclWarning, stacklevel=4)
    if (candidates := assemble(robot, readings)) is None:
        raise unusable([each.review for each in readings], units)

    used = [index for index, reading in enumerate(readings) if reading.review.used]
    unexplained = len(suspects(candidates)) + sum(bool(each.motion and each.review.doubt) for each in readings)
    for demo, (runs_through, others) in contradictions(candidates).items():
        names = listed([repr(readings[used[other]].review.name) for other in others])
        doubt = f"it runs through what {names} avoided" if runs_through else f"it avoids what {names} ran through"
        readings[used[demo]] = readings[used[demo]].discounted(doubt)
    evidence, work = assemble(robot, readings) or candidates, [each.work for each in readings if each.contacts]
    return replace(evidence, verdict=model_verdict(robot, evidence.reviews, unexplained, work, units))
