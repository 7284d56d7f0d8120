"""A learned constraint as a torch module."""

from gpcl.backend import Backend
from gpcl.constraint import Constraint
from gpcl.errors import InputError, MissingDependencyError
from gpcl.exports.tracing import trace_formula

try:
    import torch
except ImportError:
    raise MissingDependencyError.of("PyTorch", "torch>=2.4") from None

__all__ = ["ConstraintModule"]


class ConstraintModule(torch.nn.Module):
    """The mean and standard deviation of g, differentiable in the points: (..., d) -> (...), (...).

    It has no parameters, and answers on the points' device and in their type. Inside it always works in float64:
    the variance near the data is a small difference of large numbers, which float32 would round to zero.
    """

    def __init__(self, constraint: Constraint) -> None:
        super().__init__()
        self.constraint = constraint

    def forward(self, points: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        axes = self.constraint.axes
        if not isinstance(points, torch.Tensor) or not points.is_floating_point():
            raise InputError(f"points must be a tensor of floats, not {getattr(points, 'dtype', type(points))}")
        if points.shape[-1:] != (len(axes),):
            raise InputError(
                f"points ({', '.join(axes)}) must have shape (..., {len(axes)}), not {tuple(points.shape)}"
            )
        backend = Backend(
            constant=lambda array: torch.as_tensor(array, dtype=torch.float64, device=points.device),
            join=torch.hstack,
            where=torch.where,
            exp=torch.exp,
            sqrt=torch.sqrt,
            log=torch.log,
            least=lambda rows: rows.min(dim=1, keepdim=True).values,
        )
        outputs = trace_formula(self.constraint, points.reshape(-1, len(axes)).double(), backend)
        mean, std = (output.reshape(points.shape[:-1]).to(points.dtype) for output in outputs)
        return mean, std
