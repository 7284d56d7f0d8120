"""A robot's size, as spheres that move with its links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array
from gpcl.errors import InputError

#: The link of a robot that has only one.
BASE = "base"


@dataclass(frozen=True, eq=False, init=False)
class Body:
    """k spheres in a workspace of d dimensions, each fixed in the frame of a link. In a plane, they are discs.

    Attributes:
        centres: (k, d) each in its link's frame.
        radii: (k,) in the workspace's units.
        links: The k links' names, as in `Robot.link_frames`. By default, all are "base".
        excess: (k,) how far each may reach beyond the real robot, if it was fitted to cover it. By default, zeros.
            Plans keep the whole sphere clear, and a demonstration shows only the rest of it to be safe.

    Example:
        A car of about 1 by 0.4, and a trailer's hitch:

        >>> body = Body(centres=[(-0.3, 0), (0, 0), (0.3, 0)], radii=[0.2, 0.2, 0.2])
        >>> len(body + Body([(-0.55, 0)], [0.05]))
        4
    """

    centres: Array
    radii: Array
    links: tuple[str, ...]
    excess: Array

    def __init__(
        self, centres: ArrayLike, radii: ArrayLike, links: Sequence[str] | None = None, excess: ArrayLike | None = None
    ) -> None:
        centres = finite_array("the spheres' centres", centres, (None, None))
        if not centres.size:
            raise InputError("a body needs at least one sphere")
        count = len(centres)
        radii = finite_array("the spheres' radii", radii, (count,))
        if (radii <= 0).any():
            raise InputError(f"the spheres' radii must be positive, but one is {radii.min():g}")
        links = (BASE,) * count if links is None else links
        if isinstance(links, str) or len(links) != count or not all(isinstance(link, str) for link in links):
            raise InputError(f"links must hold a name for each of the {count} spheres, not {links!r}")
        excess = finite_array("the spheres' excess", np.zeros(count) if excess is None else excess, (count,))
        if (excess < 0).any():
            raise InputError(f"the spheres' excess must be at least zero, but one is {excess.min():g}")
        for name, value in {"centres": centres, "radii": radii, "links": tuple(links), "excess": excess}.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.radii)

    def __add__(self, other: "Body") -> "Body":
        centres = finite_array("the added spheres' centres", other.centres, (None, self.centres.shape[1]))
        radii, excess = np.r_[self.radii, other.radii], np.r_[self.excess, other.excess]
        return Body(np.vstack([self.centres, centres]), radii, self.links + other.links, excess)
