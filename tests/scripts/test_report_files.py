import base64
import re

from PIL import Image

PICTURES = "demonstrations boundary errors uncertainty loss plans risk"


def test_the_page_holds_every_picture_and_links_to_nothing(trained):
    page = (trained.folder / "report.html").read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    files = {(trained.folder / name).read_bytes() for name in ("plan.gif", *(f"{n}.png" for n in PICTURES.split()))}
    assert {base64.b64decode(source.split(";base64,")[1]) for source in sources} == files
    assert "Self-check" in page
    assert "gpcl train · " in page
    with Image.open(trained.folder / "plan.gif") as animation:
        assert animation.n_frames > 20


def test_plan_draws_only_its_plans(run, trained, tmp_path):
    files = f"constraint={trained.folder}/constraint.npz", f"queries={trained.folder}/queries.csv"
    assert run("plan", tmp_path, "robot=wiper", *files, "report=true").code == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {"plans.png", "risk.png"}
