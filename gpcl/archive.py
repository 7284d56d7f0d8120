"""constraint.npz: a versioned NumPy archive of plain arrays, with no pickle. This is format version 2.

`gpcl.load` raises `ConstraintFileError` for a file that is damaged, is newer, or unpacks to over 2 GiB.

Every file has:

    format_version       2
    kind                 gaussian, shaped, network, boxes, or that of a user's own subclass
    verdict_level, verdict_reasons
                         the verdict, as text
    axes, region         the d names, and the (2, d) corners of the box that the demonstrations span
    visited, resolution  the (n, d) demonstrated points, and the spacing at which to check a motion
    style_robot, style_dt, style_max_control, style_goal_tolerance, style_features, style_weights
                         optional, all or none: the robot's name, settings and cost weights, as `constraint.style`.
                         A suboptimal demonstrator has no weights

A `gaussian` holds `terms` processes: `surface`, and if there are two, `unseen`. The file stores each one's
observations, and loading factorises them. Its arrays' names begin with the process's, as in `surface_points`:

    family, variance, metric     the kernel, as a function of r = |(a - b) metric|: variance times exp(-r^2 / 2) for
                                 rbf, (1 + r) exp(-r) for matern32, or (1 + r + r^2 / 3) exp(-r) for matern52
    prior_mean                   a constant
    points, values, value_noise  (n, d), and (n,) values with their variances
    gradients, gradient_noise    (m, d) gradients at the first m points, and their (m, d, d) covariances

With `unseen_term` equal to `obstacles` or `volume`, the `unseen` process gives the exposure u of `UnseenObstacles`,
together with:

    unseen_motion                            (s, 2, d) the demonstrated motion, as segments
    unseen_rate, unseen_rate_growth          the rate of obstacles, and its growth with u
    unseen_small_share, unseen_small_length  the share and the length for small obstacles
    unseen_gain_on, unseen_gain_off          the squared gain b^2 on the motion, and off it
    unseen_radii                             only for `volume`, from a robot with a body: (s,) radii that thicken the
                                             segments into capsules

A `shaped` is a `gaussian` with known shapes. `shape_kinds` names them, and the first one's arrays begin `shape_0_`:

    origin, axes      (d,), and (d, d) with its own axes as columns. A cylinder lies along the last, and a plane's
                      first points to its safe side
    reaches, touched  (f,) each face's distance from the origin, and whether it has a contact. A round face comes
                      first, then each flat axis's positive and negative one
    factor            a square root F of the covariance F F' of its parameters: a shift along each axis, a turn for
                      each pair of axes, and the reaches
    skews             (f,) at a depth x behind a face, its standard deviation is divided by 1 + skew x

`NetworkConstraint` and `BoxConstraint` list the arrays of `network` and `boxes`.

A file of version 1 loads and predicts as it always did. It has no style and no verdict, so it counts as `limited`. Its
`unseen` process is the h of `UnseenVersion1`, and if it is saved again, its `unseen_term` is `version 1`.
"""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from gpcl.atomic import PathLike, atomic_path
from gpcl.errors import ConstraintFileError, InputError

FORMAT_VERSION = 2
MAX_BYTES = 2**31

_DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, OSError, EOFError, ValueError, RuntimeError, MemoryError)


def write_archive(path: PathLike, shared: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    """Write the arrays that every kind of constraint has, and those of one kind."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, **shared}
    for name, array in own.items():
        if name in arrays:
            raise InputError(f"the array name {name!r} is taken by the file itself; choose another")
        if np.asarray(array).dtype.hasobject:
            raise InputError(f"the array {name!r} must hold numbers or text, since a constraint file has no pickle")
        arrays[name] = array
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read_archive(path: PathLike) -> dict[str, Any]:
    """Every array of a file, once its size and its checksums have passed."""
    try:
        with zipfile.ZipFile(Path(path)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 30} GiB")
            if (broken := archive.testzip()) is not None:
                raise ValueError(f"{broken} fails its checksum")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ConstraintFileError(f"cannot read the constraint {path}: {error.strerror}", path) from None
    except _DAMAGE as error:
        raise ConstraintFileError(f"{path} is damaged, or not a gpcl constraint: {error}", path) from None
