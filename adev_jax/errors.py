"""The ways in which the library refuses."""

from typing import Any


class AdevError(Exception):
    """A refusal. Its message gives the line, the reason, and what to write instead."""


class SmoothnessError(AdevError):
    """The program jumps as a differentiated input moves, so its gradient would be biased."""


class ParameterError(AdevError, ValueError):
    """An argument of a transform, or a parameter of a distribution, is outside its domain."""


class UnsupportedError(AdevError):
    """The library has no unbiased estimator for the program, or none within its limits."""


class DivergenceError(AdevError, FloatingPointError):
    """A step of `minimize` is not finite.

    Attributes:
        step: The number of that step, from zero.
        theta: The last parameters at which the loss and the update were finite, or the first ones.
        result: The run up to those parameters, which `minimize` can continue.
    """

    def __init__(self, message: str, step: int = 0, result: Any = None) -> None:
        super().__init__(message)
        self.step, self.result, self.theta = step, result, getattr(result, "theta", None)
