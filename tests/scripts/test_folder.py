import pytest

from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.folder import Folder
from gpcl.scripts.runtime.run_folder import RunFolder


def write(folder, **files):
    for name, text in files.items():
        with folder.writing(f"{name}.csv") as path:
            path.write_text(text)


def contents(path):
    return {file.stem: file.read_text() for file in path.glob("*.csv")}


def test_only_unedited_results_are_replaced(tmp_path):
    write(Folder(tmp_path), stale="a", edited="b", source="c", kept="d")
    (tmp_path / "edited.csv").write_text("mine")
    (tmp_path / "own.csv").write_text("mine")
    RunFolder(tmp_path, inputs=[tmp_path / ".." / tmp_path.name / "source.csv"], keep={"kept.csv"}).replace_earlier()
    assert contents(tmp_path) == {"edited": "mine", "own": "mine", "source": "c", "kept": "d"}


def test_a_users_file_is_moved_and_not_overwritten(tmp_path):
    (tmp_path / "demos.csv").write_text("mine")
    (tmp_path / "demos.1.csv").write_text("mine too")
    folder = Folder(tmp_path)
    with pytest.warns(GpclWarning, match=r"demos\.2\.csv"):
        write(folder, demos="first")
    write(folder, demos="second")
    assert contents(tmp_path) == {"demos": "second", "demos.1": "mine too", "demos.2": "mine"}


def test_a_damaged_record_removes_nothing(tmp_path):
    write(Folder(tmp_path), plans="a")
    (tmp_path / ".gpcl-files.json").write_text("[1")
    RunFolder(tmp_path).replace_earlier()
    assert contents(tmp_path) == {"plans": "a"}
