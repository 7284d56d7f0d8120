"""The sums of the `asking` table."""

import numpy as np
import pytest

from gpcl.scripts.benchmarks.asking import draw, summarise


def test_the_figures_are_means_over_seeds_at_half_of_the_requests_and_at_all(tmp_path):
    # Two seeds, whose figures fall as one over the number of requests.
    random = np.multiply.outer(np.outer([100, 300], 1 / np.array([4, 6, 10, 14, 20])), [1, 0.01, 2, 0])
    curves = {"point": {"asked": random[:1] / 2, "random": random, "teacher": random / 10}}
    table = summarise(curves)
    assert [row["FS + FU, 0"] for row in table] == ["5 / 2.5", "20 / 10", "2 / 1"]
    assert table[1]["worst FS, 2.33"] == pytest.approx(0.75)
    draw(curves).save(tmp_path / "asking.png")
    assert (tmp_path / "asking.png").read_bytes().startswith(b"\x89PNG")
