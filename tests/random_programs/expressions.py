"""Random expressions of a wanted shape, over the variables that are in scope."""

import math

from tests.random_programs.syntax import THETA, Apply, Constant, Name

SHAPES = [(2,), (), (3,), (2, 2), (4,), (2, 3), (3, 2)]
THETAS = [Name(i, ()) for i in range(len(THETA))]
_WEIGHTS = (1.0, 0.5, -0.4, 1.2, 0.3, 0.8, 0.6)


def apply(operation, *args, params=(), shape=None):
    return Apply(operation, args, params, args[0].shape if shape is None else shape)


class Expressions:
    """`names` are in scope. Those in `whole` hold whole numbers, and may be compared.

    With `holds`, some values pass through `stop_gradient`.
    """

    def __init__(self, rng, names, whole, holds):
        self.rng, self.names, self.whole, self.holds = rng, list(names), list(whole), holds

    def pick(self, *choices):
        return self.rng.choice(choices)

    def chance(self, p):
        return self.rng.random() < p

    def weights(self, count):
        start = self.pick(*range(len(_WEIGHTS)))
        return tuple(_WEIGHTS[(start + i) % len(_WEIGHTS)] for i in range(count))

    def constant(self, shape):
        return Constant(self.weights(math.prod(shape)), shape)

    def operand(self, shape):
        """A variable, most likely a recent one."""
        x = self.fitted(self.pick(*self.names[-2:], *self.names[-4:]), shape)
        return apply("hold", x) if self.holds and self.chance(0.3) else x

    def test(self, shape):
        """Whole numbers, so that rounding cannot change a comparison with a half."""
        return self.fitted(self.pick(*self.whole[-2:]), shape, exactly=True)

    def parameter(self, shape):
        """An array in [-1, 1] that depends on theta, and often on an earlier draw."""
        alone = self.names == THETAS or self.pick(False, False, False, True)
        x = self.constant(shape) if alone else self.operand(shape)
        return apply("blend", x, self.theta(shape))

    def theta(self, shape):
        """An element of theta. No draw reaches the kink that it sometimes passes."""
        x = self.pick(*THETAS)
        return self.fitted(apply("leaky", x) if self.chance(0.05) else x, shape)

    def fitted(self, x, shape, exactly=False):
        """`x`, brought to `shape` by one of several routes."""
        rank = len(x.shape)
        if x.shape == shape:
            return x
        if x.shape == shape[::-1] and self.pick(True, False):
            return apply("transpose", x, shape=shape)
        if math.prod(x.shape) == math.prod(shape):
            return apply("reshape", x, params=(rank, shape), shape=shape)
        if x.shape == shape[len(shape) - rank :]:
            return apply("broadcast", x, params=(rank, shape), shape=shape)
        if rank <= len(shape) and x.shape[-1] != shape[-1]:
            return self.fitted(self._resized(x, shape[-1], exactly), shape, exactly)
        return self.fitted(self._reduced(x, exactly), shape, exactly)

    def _axis(self, x):
        return self.pick(*range(-len(x.shape), 0))

    def _reduced(self, x, exactly):
        axis = self._axis(x)
        shape = x.shape[:axis] + x.shape[len(x.shape) + axis + 1 :]
        how = self.pick("sum", "index") if exactly else self.pick("sum", "mean", "sum", "index")
        params = (axis, self.pick(*range(x.shape[axis]))) if how == "index" else (axis,)
        return apply(how, x, params=params, shape=shape)

    def _indices(self, size, count):
        return tuple(self.pick(*range(size)) for _ in range(count))

    def _resized(self, x, size, exactly=False):
        shape = (*x.shape[:-1], size)
        if exactly or self.pick(True, False):
            return apply("gather", x, params=(-1, self._indices(x.shape[-1], size)), shape=shape)
        matrix = tuple(self.weights(size) for _ in range(x.shape[-1]))
        return apply("matmul", x, params=(matrix,), shape=shape)

    def mixed(self, x):
        """`x`, with its elements moved or combined."""
        size, square = x.shape[-1], len(x.shape) == 2 and x.shape[0] == x.shape[1]
        along = "cumsum", "roll", "flip", "centre", "softmax", "cumsum"
        how = self.pick(*along, "resize", "scatter", "reshape", *["gram", "transpose"] * square)
        if how in along:
            return apply(how, x, params=(self._axis(x),))
        if how == "resize":
            return self._resized(x, size)
        if how == "scatter":
            return apply(how, x, params=(self._indices(size, size),))
        if how == "reshape":
            alike = (shape for shape in SHAPES if math.prod(shape) == math.prod(x.shape))
            return self.fitted(x, self.pick(x.shape, *alike))
        return apply(how, x)

    def changed(self, x):
        """`x`, after one random operation."""
        kinds = ["modulate", "sin", "bowl", "add", *["where"] * bool(self.whole)]
        if x.shape:
            kinds += ["mix"] * 4 + ["lookup"] * bool(self.whole)
        match kind := self.pick(*kinds):
            case "mix":
                return self.mixed(x)
            case "modulate" | "add":
                return apply(kind, x, self.operand(x.shape))
            case "where":
                return apply(kind, self.test(x.shape), x, self.operand(x.shape))
            case "lookup":
                return apply(kind, x, self.test(x.shape))
        return apply(kind, x)

    def term(self, x, shape):
        """A function of `x` of this shape, in which the elements of `x` differ in weight."""
        if self.holds and self.chance(0.4):
            x = apply("modulate", self.pick(x, self.theta(x.shape)), apply("hold", x))
        for _ in range(self.pick(1, 1, 1, 2, 0, 0)):
            x = self.changed(x)
        if x.shape and self.pick(True, True, False):
            bent = apply("modulate", x, self.operand(x.shape))
            x = apply("multiply", self.pick(bent, apply("bowl", x), x), self.constant(x.shape))
        return self.fitted(x, shape)
