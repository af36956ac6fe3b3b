"""The ways in which the library refuses."""


class AdevError(Exception):
    """A refusal. Its message gives the line, the reason, and what to write instead."""


class SmoothnessError(AdevError):
    """The program jumps as a differentiated input moves, so its gradient would be biased."""


class ParameterError(AdevError, ValueError):
    """An argument of a transform, or a parameter of a distribution, is outside its domain."""


class UnsupportedError(AdevError):
    """The library has no unbiased estimator for the program, or none within its limits."""
