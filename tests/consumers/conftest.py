import runpy
from pathlib import Path

import numpy as np
import pytest

import gpcl
from gpcl.constraint import Coverage
from gpcl.models.boxes import BoxConstraint

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def stored():
    """`stored(learner)` gives that learner's constraint on a small problem in the plane."""
    return lambda learner, version=1: gpcl.load(ROOT / "tests" / "fixtures" / f"format{version}_{learner}.npz")


@pytest.fixture(scope="session")
def car(learned):
    return learned("car")[2]


@pytest.fixture(scope="session")
def box():
    """A constraint that is sure of one unsafe box."""

    def make(axes, lower, upper, resolution=0.02):
        coverage = Coverage(tuple(axes), np.zeros((1, len(axes))), resolution)
        return BoxConstraint(coverage, np.array([lower], float), np.array([upper], float))

    return make


@pytest.fixture(scope="session")
def example():
    """`example(name)` gives the globals of a file in examples/consumers."""
    return lambda name, **options: runpy.run_path(str(ROOT / "examples" / "consumers" / f"{name}.py"), **options)
