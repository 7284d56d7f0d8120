"""Write a constraint as a ROS map or a mesh: `python scripts/export.py constraint=constraint.npz out=keepout.yaml`."""

from typing import cast

from omegaconf import DictConfig, OmegaConf

from gpcl.scripts.runtime.cli import launch


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.errors import InputError
    from gpcl.exports.mesh import SUFFIXES, write_mesh
    from gpcl.exports.ros import write_ros_map
    from gpcl.scripts.runtime.config import Settings, file
    from gpcl.storage import load
    from gpcl.verdict import CAVEAT

    settings = cast(Settings, OmegaConf.to_container(config, resolve=True))
    constraint, out = load(file(settings, "constraint")), file(settings, "out")
    is_map = out.suffix.lower() in (".yaml", ".yml")
    if not is_map and out.suffix.lower() not in SUFFIXES:
        raise InputError(f"out must end in .yaml for a ROS map, or in one of {', '.join(SUFFIXES)}, not {out.name!r}")
    if not is_map and settings["heights"] is not None:
        raise InputError("heights is for a ROS map; a mesh's window has its heights")
    written = [out, out.with_suffix(".pgm")] if is_map else [out]
    # It might be the robot's own map.
    if settings["overwrite"] is not True and (taken := [path for path in written if path.exists()]):
        raise InputError(f"{taken[0]} exists already; choose another name, or add overwrite=true")

    options = {key: settings[key] for key in ("resolution", "window", "heights", "axes") if settings[key] is not None}
    if len(constraint.axes) == 3:
        print("Checking every cell, which in 3D can take a minute", flush=True)
    if is_map:
        free = write_ros_map(constraint, out, settings["delta"], **options)
        print(f"Free: {free.mean():.1%} of {free.shape[1]} x {free.shape[0]} cells")
    else:
        print(f"Faces: {len(write_mesh(constraint, out, settings['delta'], **options).faces):,}")
    print(f"Verdict: {constraint.verdict}\n{CAVEAT}\nResults: {', '.join(map(str, written))}")


def command() -> None:
    launch(main, "export")


if __name__ == "__main__":
    command()
