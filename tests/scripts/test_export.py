import sys
from pathlib import Path

import pytest

from gpcl.envs.maps import read_ros_map
from gpcl.scripts.export import command

CONSTRAINT = Path(__file__).parents[1] / "fixtures" / "format2_gp.npz"


def test_it_writes_a_map_and_spares_one_that_is_there(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = ["export", f"constraint='{CONSTRAINT}'", "out=map.yaml", "delta=0.05", "resolution=0.1"]
    Path("map.pgm").write_text("mine")
    monkeypatch.setattr(sys, "argv", arguments)
    with pytest.raises(SystemExit, match=r"map\.pgm exists already"):
        command()
    assert Path("map.pgm").read_text() == "mine"
    monkeypatch.setattr(sys, "argv", [*arguments, "overwrite=true"])
    command()
    assert "Verdict: good" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.pgm", "map.yaml"]
    assert read_ros_map("map.yaml").free.any()
