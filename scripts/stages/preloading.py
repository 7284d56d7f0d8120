"""W&B and the slow imports that train.py needs later, for the time in which a worker makes the demonstrations."""

from importlib import import_module

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.scripts.runtime.run import Run


def preload(run: Run, demonstrator: object, learner: ConstraintLearner) -> None:
    run.tracker.start()
    # Detours are learned without torch.
    is_optimal = isinstance(demonstrator, Demonstrator) and learner.trust != "suboptimal"
    if is_optimal and isinstance(learner.fitter, GaussianFitter):
        import_module("gpcl.agents.learner.gp.training")
        # Its first call imports SymPy.
        import_module("torch").broadcast_shapes((1,), (1,))
    if run.settings["report"]:
        import_module("gpcl.agents.report.report")
