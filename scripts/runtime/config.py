"""From Hydra's config to checked, plain values. Library code never sees a config."""

import os
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from gpcl.arguments import whole_number
from gpcl.envs.files.recordings import read_point_recordings, read_recordings
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclError, GpclWarning, InputError, UnknownNameError
from gpcl.storage import load

Settings = Mapping[str, Any]

_TRACKING_MODES = ("offline", "online", "disabled")
_POINT, _URDF = "gpcl.envs.robots.Point", "gpcl.envs.robots.UrdfRobot"
# The settings that each robot takes from the script's input, unless they are given.
_SCALES = {_POINT: ("dt", "max_control", "goal_tolerance"), _URDF: ("dt", "max_control")}


def resolve(config: DictConfig) -> Settings:
    """The config as plain dictionaries, with the keys that all scripts share checked."""
    settings = cast(Settings, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    whole_number("seed", settings.get("seed"), 0)
    if not isinstance(settings.get("wandb"), Mapping):
        raise InputError(f"wandb has several settings; write wandb.mode={'|'.join(_TRACKING_MODES)}")
    for key in ("report", "parallel"):
        if not isinstance(settings.get(key, False), bool):
            raise InputError(f"{key} must be true or false, not {settings[key]!r}")
    if settings["wandb"]["mode"] not in _TRACKING_MODES:
        raise UnknownNameError.among("wandb.mode", settings["wandb"]["mode"], _TRACKING_MODES)
    settings["wandb"]["mode"] = _tracking_mode(settings["wandb"]["mode"])
    return settings


def _tracking_mode(mode: str) -> str:
    """The command line decides. Otherwise WANDB_MODE may lower the mode, but never starts an upload."""
    variable = os.environ.get("WANDB_MODE") or mode
    overrides = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
    if variable == mode or any(each.lstrip("+").startswith("wandb.mode=") for each in overrides):
        return mode
    if variable == "disabled" or (variable, mode) == ("offline", "online"):
        return variable
    message = f"WANDB_MODE={variable} is ignored, and wandb.mode is {mode}: set wandb.mode to change it"
    warnings.warn(message, GpclWarning, stacklevel=3)
    return mode


def build(settings: Settings, group: str, without: Collection[str] = ()) -> Any:
    """The object that a config group describes. `without` names its keys that are not arguments."""
    if not isinstance(settings.get(group), Mapping) or "_target_" not in settings[group]:
        raise InputError(f"{group} is needed: add {group}=NAME; --help lists the names")
    arguments = {key: value for key, value in settings[group].items() if key not in without}
    if arguments["_target_"] == _POINT and arguments.get("axes") is None:
        arguments["axes"] = _point_axes(settings)
    try:
        built = instantiate(arguments, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        if isinstance(cause, GpclError):
            raise cause from None
        raise InputError(f"cannot build the {group} from its settings: {cause}") from error
    if group == "robot":
        built.check()
    return built


def recorded(settings: Settings) -> tuple[Robot, list[Recording]]:
    """The robot, and the demonstrations in `demos`. A point whose axes are not given has theirs."""
    robot, source, group = build(settings, "robot"), file(settings, "demos"), settings["robot"]
    options = {key: settings[key] for key in ("columns", "units", "topic", "pause")}
    if group["_target_"] != _POINT or group.get("axes") is not None:
        return robot, read_recordings(source, robot, **options)
    axes, recordings = read_point_recordings(source, **options)
    return build({"robot": {**group, "axes": list(axes)}}, "robot"), recordings


def given_scales(settings: Settings) -> dict[str, float] | None:
    """Those of the robot's scales that were given, or None for a robot whose scales are always its own."""
    robot = settings["robot"]
    if robot["_target_"] not in _SCALES:
        return None
    return {name: robot[name] for name in _SCALES[robot["_target_"]] if robot.get(name) is not None}


def left_open(settings: Settings) -> list[str]:
    """The names of the robot's scales that the script's input decides."""
    given = given_scales(settings)
    if given is None:
        return []
    # A point's goal tolerance that is not given follows the longest step.
    decided = {*given, "goal_tolerance"} if "max_control" in given else given
    return [name for name in _SCALES[settings["robot"]["_target_"]] if name not in decided]


def _point_axes(settings: Settings) -> tuple[str, ...] | None:
    """Those of the script's constraint or window, so that a third dimension is never dropped."""
    if settings.get("constraint") is not None:
        # The script loads it again, and warns then.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GpclWarning)
            return load(file(settings, "constraint")).axes
    if isinstance(window := settings.get("window"), list) and window and isinstance(window[0], list):
        return ("x", "y", "z") if len(window[0]) == 3 else None
    return None


def file(settings: Settings, key: str) -> Path:
    value = settings[key]
    if value is None or value == "":
        raise InputError(f"{key} is needed: add {key}=FILE")
    if isinstance(value, list | dict | bool):
        raise InputError(f"{key} must be the path of one file, not {value!r}")
    return Path(str(value)).expanduser()


def named_files(group: Settings) -> list[Path]:
    """The existing files that a group's values name, such as a map or an elevation grid."""
    return [Path(value) for value in group.values() if isinstance(value, str) and Path(value).is_file()]
