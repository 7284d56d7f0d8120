"""Find the contacts of exact demonstrations, and write contacts to a file."""

import numpy as np

from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.kkt import find_contacts
from gpcl.atomic import PathLike
from gpcl.envs.files import write_table

__all__ = ["find_contacts", "write_contacts"]


def write_contacts(path: PathLike, evidence: Evidence) -> None:
    """Write a CSV file with a row for each contact: `demo,step,<axes>,normal_<axis>...,robust`.

    `demo` and `step` are what the input called them. Normals are unit vectors into the unsafe set.
    A robot with a body adds `sphere,link,placed`. A row that is not `placed` holds only the likeliest place.
    """
    contacts, axes, body = evidence.contacts, evidence.robot.axes, evidence.robot.collision_body
    if evidence.unplaced is not None:
        contacts = contacts.joined(evidence.unplaced)
    header = ["demo", "step", *axes, *(f"normal_{axis}" for axis in axes), "robust"]
    labels = [evidence.label(demo, int(step)) for demo, step in zip(contacts.demos, contacts.steps, strict=True)]
    columns = zip(labels, contacts.points, contacts.normals, contacts.robust, strict=True)
    rows = [[*label, *point, *normal, robust] for label, point, normal, robust in columns]
    if body is not None:
        header += ["sphere", "link", "placed"]
        for index, sphere in enumerate(contacts.spheres):
            rows[index] += [sphere, body.links[sphere], index < len(evidence.contacts)]
        rows = [rows[index] for index in np.lexsort((contacts.steps, contacts.demos))]
    write_table(path, header, rows)
