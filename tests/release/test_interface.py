"""A program written against a release keeps working: its names, arguments, config keys and `_target_` paths."""

import json
from pathlib import Path

import pytest
from release.interface import config_keys, describe, find

RELEASES = [json.loads(file.read_text()) for file in sorted(Path(__file__).parent.glob("*.json"))]


def accepts(now, then):
    """Whether every call that fitted the arguments `then` fits the arguments `now`."""
    now, then = now.split(), then.split()
    catch_alls, then = [each for each in then if "*" in each], [each for each in then if "*" not in each]
    kept = len(now) >= len(then) and all(new in (old, f"{old}=") for new, old in zip(now, then, strict=False))
    added = now[len(then) :]
    return kept and set(catch_alls) <= set(added) and all(each.endswith("=") or "*" in each for each in added)


def test_a_changed_signature_would_be_noticed():
    assert accepts("a b= c=", "a b")
    assert not any(accepts(now, "a b=") for now in ("a", "a b", "b= a", "a c=", "a b= c"))
    assert not accepts("a", "a **options")


@pytest.mark.parametrize(("name", "members"), [item for release in RELEASES for item in release["names"].items()])
def test_a_released_name_takes_its_released_arguments(name, members):
    if name.startswith("gpcl.exports.ompl"):
        pytest.importorskip("ompl")
    now = describe(find(name))
    assert set(members) <= set(now)
    assert {member: now[member] for member, then in members.items() if not accepts(now[member], then)} == {}


def test_released_config_keys_remain():
    now = config_keys()
    for release in RELEASES:
        for file, keys in release["configs"].items():
            assert set(keys.split()) <= set(now[file].split()), file
