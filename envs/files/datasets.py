"""Minari datasets on this computer. Nothing is ever downloaded.

Only Minari's default HDF5 format is read, and no environment that a dataset names is run.

Written by gpcl
    An observation is the state, then the last position as the goal. An action is the control over `max_control`.
Recorded in a gpcl environment
    Likewise. If Minari stored no `env_spec`, as under gpcl's wrappers, the actions count only where they reproduce the
    episode's states.
Any other
    The observations are an array of states; or a dictionary with that under `observation`, or with an entry for each
    column. The actions are ignored, since their scale is unknown.
"""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.files.formats.binary.formats import Format
from gpcl.envs.files.formats.binary.reader import BinaryReader
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.tables.decoding import read_bytes
from gpcl.envs.tables.size_limits import MAX_FILES, check_bytes
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import GpclError, InputError, MissingDependencyError

_METADATA, _EPISODES = "metadata.json", "main_data.hdf5"
_FORMAT = Format("Minari's HDF5", "h5py", "minari")


class _Stored(NamedTuple):
    """episodes: each one's observations and actions, by its id."""

    observation_space: spaces.Space
    action_space: spaces.Space
    episodes: dict[str, tuple[Any, Any]]


def require_minari() -> Any:
    try:
        import h5py  # noqa: F401
        import minari
    except ImportError as error:
        message = f"Minari datasets need {error.name}: pip install 'gpcl[minari]'"
        raise MissingDependencyError(message, "gpcl[minari]") from None
    return minari


def dataset_folder(path: Path) -> Path | None:
    """The `data` folder, if `path` is a dataset or that folder itself."""
    for folder in (path / "data", path):
        if (folder / _METADATA).is_file() and ((folder / _EPISODES).is_file() or (folder / "0").is_dir()):
            return folder
    return None


def read_episodes(folder: Path, robot: Robot) -> dict[str, dict[str, Any]]:
    """Each episode's arrays by its id: `states` and `controls`, or the entries of a dictionary of observations."""
    require_minari()
    metadata = _metadata(folder)
    with closing(BinaryReader()) as reader:
        stored = reader.read(folder / _EPISODES, _FORMAT, partial(_load, folder))
    try:
        # Minari drops the environment's spec if there is none, or if it holds objects, as those of gpcl's wrappers do.
        by_spaces = not metadata.get("env_spec") and _are_ours(stored.observation_space, stored.action_space, robot)
        return {id: _arrays(folder, *episode, metadata, robot, by_spaces) for id, episode in stored.episodes.items()}
    except GpclError:
        raise
    # The metadata and the arrays may have any type and shape.
    except Exception as error:
        raise _damaged(folder, error) from None


def _metadata(folder: Path) -> dict[str, Any]:
    try:
        metadata = dict(json.loads(read_bytes(folder / _METADATA)))
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise _damaged(folder, error) from None
    # Without the spaces, Minari would import and run whatever code the dataset names as its environment.
    if not {"observation_space", "action_space"} <= set(metadata):
        raise InputError(f"{folder} does not record its observation and action spaces")
    if metadata.get("data_format") != "hdf5":
        raise InputError(f"{folder} is not in Minari's default format, hdf5")
    return metadata


def _damaged(folder: Path, error: Exception) -> InputError:
    return InputError(f"{folder} is damaged, or not a Minari dataset: {error!r}")


def _load(folder: Path) -> _Stored:
    """A damaged file can crash or hang the HDF5 library, so only the child process of a `BinaryReader` calls this."""
    from minari.dataset.minari_storage import MinariStorage

    _check_contents(folder / _EPISODES)
    storage = MinariStorage.read(folder)
    if storage.total_episodes > MAX_FILES:
        raise InputError(f"{folder} has more episodes than the limit of {MAX_FILES:,}")
    episodes = storage.get_episodes(range(storage.total_episodes))
    arrays = {str(episode["id"]): (episode["observations"], episode["actions"]) for episode in episodes}
    return _Stored(storage.observation_space, storage.action_space, arrays)


def _check_contents(path: Path) -> None:
    """HDF5 compresses, and can point into other files."""
    import h5py

    check_bytes(path, path.stat().st_size)
    with h5py.File(path, "r") as file:
        size, groups = 0, [file]
        for group in groups:
            for name in group:
                item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
                if isinstance(item, h5py.Group):
                    groups.append(item)
                elif item is None or item.external or item.is_virtual:
                    raise InputError(f"{path}: {name} is a link to other data, which is never followed")
                # The charge for each entry ends a loop of groups.
                size += 256 + getattr(item, "nbytes", 0)
                check_bytes(path, size, ", unpacked,")


def _are_ours(observations: spaces.Space, actions: spaces.Space, robot: Robot) -> bool:
    """Whether these are a `TaskEnv`'s spaces: bounded states, then a goal with the bounds of the position."""
    size = len(robot.states)
    if not isinstance(observations, spaces.Box) or observations.shape != (size + len(robot.goal_axes),):
        return False
    bounds = np.column_stack([observations.low, observations.high])
    of_state = dict(zip(robot.states, bounds[:size], strict=True))
    goals = zip(robot.goal_axes, bounds[size:], strict=True)
    repeats = all(np.array_equal(of_state.get(axis, goal), goal) for axis, goal in goals)
    return repeats and observations.is_bounded() and actions == spaces.Box(-1.0, 1.0, (len(robot.controls),))


def _arrays(
    folder: Path, observations: Any, actions: Any, metadata: Mapping[str, Any], robot: Robot, by_spaces: bool
) -> dict[str, Any]:
    ours = metadata.get("gpcl")
    if ours and ours["states"] != list(robot.states):
        raise InputError(f"{folder} has the states ({', '.join(ours['states'])}), which are not the {robot.name}'s")
    if isinstance(observations, Mapping):
        if "observation" not in observations:
            return {key: np.squeeze(value) for key, value in observations.items()}
        observations = observations["observation"]
    # gpcl's environments append the goal to the state, and take controls as shares of the limit.
    from_environment = bool(ours) or by_spaces or "gpcl.envs" in (metadata.get("env_spec") or "")
    if not from_environment:
        # Another environment's actions have a scale that is not known here.
        return {"states": observations}
    if observations.shape[1] != len(robot.states) + len(robot.goal_axes):
        raise InputError(f"{folder} has observations of {observations.shape[1]} numbers, not those of the {robot.name}")
    actions = np.asarray(actions, float)
    if not ours:
        actions = actions / np.maximum(np.linalg.norm(actions, axis=1, keepdims=True), 1.0)
    scale = ours["max_control"] if ours else robot.max_control
    states, controls = observations[:, : len(robot.states)], actions * scale
    # Without a spec, a wrapper such as the safety filter may have changed the actions after they were recorded.
    if by_spaces and not np.allclose(robot.step(states[:-1].astype(float), controls), states[1:], 1e-5, 1e-5):
        return {"states": states}
    return {"states": states, "controls": controls}


def check_writable(path: PathLike) -> Any:
    """Minari, if it is installed and `path` is free for a dataset."""
    if Path(path).exists():
        raise InputError(f"{path} exists already; remove it, or choose another folder for the dataset")
    return require_minari()


def write_minari(path: PathLike, robot: Robot, trajectories: Sequence[Trajectory]) -> None:
    """Write a dataset into the new folder `path`, with the environments' observations and actions in float64.

    Each goal is the trajectory's last position, and each reward the negative of the robot's cost.

    With MINARI_DATASETS_PATH=datasets, `minari.load_dataset("car-v0")` loads what was written to datasets/car-v0.
    """
    minari, target = check_writable(path), Path(path)
    from minari.dataset.minari_storage import MinariStorage

    # Minari's ids end in a version.
    name = target.name if re.fullmatch(r"[-\w]+-v[0-9]+", target.name) else "demos-v0"
    if not len(trajectories):
        raise InputError("a dataset needs at least one trajectory")
    episodes = [minari.data_collector.EpisodeBuffer(**episode) for episode in _episodes(robot, trajectories)]
    observations = spaces.Box(-np.inf, np.inf, (len(robot.states) + len(robot.goal_axes),), np.float64)
    actions = spaces.Box(-1.0, 1.0, (len(robot.controls),), np.float64)
    ours = {"states": robot.states, "controls": robot.controls, "max_control": robot.max_control}
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
            dataset = Path(scratch, "dataset").resolve()
            dataset.mkdir()
            storage = MinariStorage.new(dataset / "data", observations, actions, data_format="hdf5")
            storage.update_metadata({"dataset_id": name, "minari_version": minari.__version__, "gpcl": ours})
            storage.update_episodes(episodes)
            shutil.move(dataset, target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def _episodes(robot: Robot, trajectories: Sequence[Trajectory]) -> Iterator[dict[str, Any]]:
    cost = Cost(robot)
    for index, trajectory in enumerate(trajectories):
        robot.check_trajectory(trajectory, f"trajectory {index}")
        if len(trajectory) < 2:
            raise InputError(f"trajectory {index} has one state, and an episode needs at least two")
        goals: Array = robot.positions(trajectory.states[-1:]).repeat(len(trajectory), axis=0)
        last = np.arange(1, len(trajectory)) == len(trajectory) - 1
        yield {
            "observations": np.hstack([trajectory.states, goals]),
            "actions": trajectory.controls / robot.max_control,
            "rewards": -cost.of_steps(trajectory),
            "terminations": last,
            "truncations": np.zeros_like(last),
            "infos": {},
        }
