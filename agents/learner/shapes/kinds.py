"""The kinds of shape that a user asks for: checks, and what to say if there is none."""

from collections.abc import Sequence

from gpcl.agents.learner.evidence import Evidence
from gpcl.errors import InputError, UnknownNameError
from gpcl.shapes import KINDS


def checked_kinds(kinds: object) -> tuple[str, ...]:
    """Each name once. One name stands for a list of it, and None for an empty one."""
    names = [kinds] if isinstance(kinds, str) else [] if kinds is None else kinds
    if not isinstance(names, Sequence):
        raise InputError(f"shapes must be a list such as [box,ball], not {kinds!r}")
    for name in names:
        if not isinstance(name, str) or name not in KINDS:
            raise UnknownNameError.among("shape", name, KINDS)
    return tuple(dict.fromkeys(names))


def check_dimension(kinds: Sequence[str], axes: Sequence[str]) -> None:
    """Raise an `InputError` if one of the kinds does not exist on these axes."""
    if "cylinder" in kinds and len(axes) not in (2, 3):
        raise InputError(
            f"a cylinder needs two or three axes, and this constraint is on ({', '.join(axes)}): "
            "choose shapes among plane, box and ball"
        )


def why_none(kinds: Sequence[str], evidence: Evidence) -> str:
    """The warning for a fit without any shape."""
    why = "none explains the contacts better than the GP does, and keeps clear of the demonstrations"
    if evidence.detours is not None:
        why = "shapes need contacts, and a demonstrator that is not optimal shows only what it went round"
    return f"no {' or '.join(kinds)} was fitted: {why}. The constraint is the same as without shapes"
