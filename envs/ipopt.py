"""IPOPT, with a deadline for each solve, and with Ctrl-C, which CasADi alone turns into a failed solve."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from gpcl.interrupts import deferred_interrupts


class Ipopt:
    """A solver with the arguments, results and `stats` of `casadi.nlpsol`. Every solve in gpcl goes through one."""

    def __init__(self, name: str, problem: Mapping[str, Any] | ca.Function, options: Mapping[str, Any]) -> None:
        self._options = options
        with deferred_interrupts():
            self._stop = _Stop()
            self._solver = ca.nlpsol(name, "ipopt", problem, {**options, "iteration_callback": self._stop})

    def __call__(self, deadline: float = math.inf, **arguments: Any) -> dict[str, Any]:
        """The solve fails at its first iteration after `deadline`, a time on `time.perf_counter`."""
        with deferred_interrupts() as interrupts:
            self._stop.deadline, self._stop.interrupts = deadline, interrupts
            return self._solver(**arguments)

    @property
    def rows(self) -> int:
        """The number of constraints."""
        return self._solver.numel_in("lbg")

    def stats(self) -> dict[str, Any]:
        return self._solver.stats()

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi cannot pickle a callback.
        return type(self), (self._solver.name(), self._solver.oracle(), self._options)


class _Stop(ca.Callback):
    """IPOPT asks it after each iteration whether to stop. Its inputs are empty, so no iterate is copied."""

    deadline = math.inf
    interrupts: Sequence[BaseException] = ()

    def __init__(self) -> None:
        super().__init__()
        self.construct("stop", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[float]:
        return [float(bool(self.interrupts) or time.perf_counter() > self.deadline)]
