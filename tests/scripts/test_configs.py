import inspect
import re
from pathlib import Path

import pytest
import yaml
from hydra import compose, initialize_config_module
from hydra.utils import get_object

from gpcl.envs.robots import Point
from gpcl.scripts.runtime.config import build, resolve
from gpcl.scripts.stages.learning import choose_learner

ROOT = Path(__file__).parents[2]
# The keys of wandb_sweep.yaml are W&B's own.
CONFIGS = sorted(set(ROOT.glob("conf/**/*.yaml")) - {ROOT / "conf" / "wandb_sweep.yaml"})
SCRIPTS = {"env": "train", "demonstrator": "train", "robot": "learn", "learner": "learn", "planner": "plan"}
OPTIONS = [(group, path.stem) for group in SCRIPTS for path in sorted((ROOT / "conf" / group).glob("*.yaml"))]
# These have no target of their own; tests/examples/test_robots.py covers them.
OPTIONS = [option for option in OPTIONS if option[1] != "custom"]
ARM = {"path": "arm.urdf", "tip": "hand"}
NEEDED = {("env", "box_map"): {"path": "map.yaml"}, ("env", "urdf"): ARM | {"scene": "a.csv"}, ("robot", "urdf"): ARM}
NEEDED["env", "ros_map"] = {"path": "map.yaml"}


def settings(script, *overrides):
    with initialize_config_module("gpcl.conf", version_base="1.3"):
        return resolve(compose(script, list(overrides)))


@pytest.mark.parametrize(("group", "name"), OPTIONS)
def test_a_config_holds_exactly_its_targets_defaults(group, name):
    needed = NEEDED.get((group, name), {})
    overrides = (f"{group}.{key}={value}" for key, value in needed.items())
    values = dict(settings(SCRIPTS[group], f"{group}={name}", *overrides)[group])
    values.pop("paper", None)
    parameters = dict(inspect.signature(get_object(values.pop("_target_"))).parameters)
    if values.pop("_partial_", False):
        del parameters["task"]
    values = {key: tuple(value) if isinstance(value, list) else value for key, value in values.items()}
    assert values == {key: parameter.default for key, parameter in parameters.items()} | needed


@pytest.mark.parametrize(("group", "name"), [o for o in OPTIONS if o[0] in ("env", "robot") and o not in NEEDED])
def test_a_name_builds_what_it_says(group, name):
    assert build(settings(SCRIPTS[group], f"{group}={name}"), group, without={"paper"}).name == name


@pytest.mark.parametrize(("env", "epochs", "rate"), [("cup", 500, 0.05), ("quad_box", 600, 0.1), ("arm", 150, 0.08)])
def test_only_the_papers_learner_depends_on_the_task(env, epochs, rate):
    robot = Point()
    learner, folds = choose_learner(settings("train", f"env={env}", "learner=paper"), robot)
    assert (learner.fitter.epochs, learner.fitter.learning_rate, folds) == (epochs, rate, 0)
    assert choose_learner(settings("train", f"env={env}"), robot) == (choose_learner(settings("learn"), robot)[0], 3)


def own_keys(mapping):
    """The keys of a composed YAML mapping, but for Hydra's, and for those that only head a block of other keys."""
    for key, value in mapping.value:
        if key.value in ("defaults", "hydra") or key.value.startswith("_"):
            continue
        yield from own_keys(value) if isinstance(value, yaml.MappingNode) and not value.flow_style else [key]


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_every_key_has_a_comment(path):
    text = path.read_text(encoding="utf-8")
    lines = text.splitlines()
    assert [key.value for key in own_keys(yaml.compose(text)) if "  # " not in lines[key.start_mark.line]] == []


@pytest.mark.parametrize("script", ["learn", "ask", "plan"])
def test_help_names_the_groups_that_a_command_takes(run, tmp_path, script):
    groups = re.search(r"this command takes (.*)\.", run(script, tmp_path, "--help").output)[1]
    defaults = yaml.safe_load((ROOT / "conf" / f"{script}.yaml").read_text(encoding="utf-8"))["defaults"]
    taken = [group for entry in defaults if not isinstance(entry, str) for group in entry if " " not in group]
    assert re.split(", | and ", groups) == taken
