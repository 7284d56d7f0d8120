"""A learned constraint as a CasADi function."""

from gpcl.arguments import Array
from gpcl.backend import Backend
from gpcl.constraint import Constraint
from gpcl.errors import MissingDependencyError
from gpcl.exports.tracing import trace_formula

try:
    import casadi as ca
except ImportError:
    raise MissingDependencyError.of("CasADi", "casadi>=3.7") from None

__all__ = ["constraint_function"]


def constraint_function(constraint: Constraint) -> ca.Function:
    """A function from a column `point` to the `mean` and `std` of g. Points side by side give a row of each.

    Call it on MX symbols, or on SX ones: it stays a single node either way, since its matrices are large.
    """
    point = ca.MX.sym("point", len(constraint.axes))
    backend = Backend(
        constant=_constant, join=ca.hcat, where=ca.if_else, exp=ca.exp, sqrt=ca.sqrt, log=ca.log, least=ca.mmin
    )
    outputs = [ca.densify(output) for output in trace_formula(constraint, point.T, backend)]
    return ca.Function("constraint", [point], outputs, ["point"], ["mean", "std"], {"never_inline": True})


def _constant(array: Array) -> ca.DM:
    # A whitener is triangular, so leaving out its zeros halves the work.
    return ca.sparsify(ca.DM(array)) if min(array.shape) > 1 else ca.DM(array)
