"""The constraint that the neural network baseline returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array, number_between, whole_number
from gpcl.backend import NUMPY, Backend, Matrix
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import InputError


@dataclass(frozen=True, eq=False)
class NetworkConstraint(Constraint):
    """g(x) = scale * f((x - centre) / scale), where f is a perceptron with a ReLU between its layers. Its std is zero.

    In a file, its `kind` is `network`. Its own arrays are `centre`, `scale`, the number of `layers`, and `weights_i`
    and `biases_i` for each layer i from 0.

    Attributes:
        centre, scale: (d,) and a number, in the axes' units.
        weights, biases: (outputs, inputs) and (outputs,) for each layer. The last has one output.
    """

    kind = "network"
    centre: Array
    scale: float
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    def __post_init__(self) -> None:
        inputs = len(finite_array("centre", self.centre, (len(self.axes),)))
        number_between("scale", self.scale)
        if len(self.weights) != len(self.biases) or not self.weights:
            raise InputError("a network needs at least one layer, with weights and biases for each")
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            outputs = 1 if layer == len(self.weights) - 1 else None
            inputs = len(finite_array(f"weights_{layer}", weights, (outputs, inputs)))
            finite_array(f"biases_{layer}", biases, (inputs,))

    def belief(self, points: Array) -> Belief:
        return Belief.certain(points, self.scale * self._layers(points, NUMPY)[-1][:, 0])

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        gradient = np.repeat(self.weights[-1], len(points), axis=0)
        for weights, values in zip(self.weights[-2::-1], self._layers(points, NUMPY)[-2::-1], strict=True):
            gradient = (gradient * (values > 0)) @ weights
        return gradient, np.zeros(points.shape)

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        mean = self.scale * self._layers(points, backend)[-1]
        return mean, 0 * mean

    def _layers(self, points: Matrix, backend: Backend) -> list[Matrix]:
        """Each layer's output, before its ReLU."""
        outputs: list[Matrix] = []
        scaled = (points - backend.constant(self.centre[None])) / self.scale
        for weights, biases in zip(self.weights, self.biases, strict=True):
            inputs = backend.positive(outputs[-1]) if outputs else scaled
            outputs.append(inputs @ backend.constant(weights.T) + backend.constant(biases[None]))
        return outputs

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"centre": self.centre, "scale": self.scale, "layers": len(self.weights)}
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weights_{layer}": weights, f"biases_{layer}": biases}
        return arrays

    @classmethod
    def from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "NetworkConstraint":
        layers = range(whole_number("layers", arrays["layers"][()]))
        return cls(
            coverage,
            finite_array("centre", arrays["centre"], (None,)),
            float(finite_array("scale", arrays["scale"], ())),
            tuple(finite_array(f"weights_{layer}", arrays[f"weights_{layer}"], (None, None)) for layer in layers),
            tuple(finite_array(f"biases_{layer}", arrays[f"biases_{layer}"], (None,)) for layer in layers),
        )
