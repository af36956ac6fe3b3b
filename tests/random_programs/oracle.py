"""The mean of a program and its gradient, by brute force in NumPy.

Each element of each draw adds a leading axis, over the values that it can take. Broadcasting then
runs the rest of the program in every joint world. Loops and maps are unrolled, and both sides of a
branch run, with the costs masked. The gradient is a central difference.
"""

import numpy as np

from tests.random_programs import syntax as s
from tests.random_programs.operations import OPERATIONS
from tests.random_programs.quadrature import rule

_STEP, _MAX_WORLDS = 1e-5, 2**23


class TooManyWorlds(Exception):
    """The rules are too fine for a program with this many draws."""


def truth(program, points):
    """The mean, then the gradient, with Gauss rules of this many points."""
    return _rows_of_truth(program, points, 1)[0]


def sampled_truths(program, seed, count):
    """Independent, unbiased estimates of `truth`, in which continuous draws are sampled."""
    rng = np.random.default_rng(seed)
    noise = lambda: np.repeat(rng.normal(size=count), 1 + 2 * len(s.THETA))
    return _rows_of_truth(program, noise, count)


def _rows_of_truth(program, points, count):
    size = len(s.THETA)
    steps = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    thetas = np.tile(s.THETA + steps, (count, 1))
    worlds = _Worlds(points)
    (result,) = worlds.block(program.body, dict(enumerate(thetas.T)), True)
    weighted = worlds.probability * (result + worlds.cost) * np.ones(len(thetas))
    mean = weighted.reshape(-1, count, len(steps)).sum(0)
    slopes = (mean[:, 1 : 1 + size] - mean[:, 1 + size :]) / (2 * _STEP)
    return np.column_stack([mean[:, 0], slopes])


def _evaluate(x, env):
    match x:
        case s.Name():
            return env[x.id]
        case s.Constant():
            return np.reshape(x.values, x.shape)
    args = (_evaluate(arg, env) for arg in x.args)
    return np.asarray(OPERATIONS[x.operation](np, *args, *x.params))


def _stack(arrays, axis):
    return np.stack(np.broadcast_arrays(*arrays), axis)


def _rows(x, env):
    return list(np.moveaxis(_evaluate(x, env), -len(x.shape), 0))


def _select(test, yes, no, shape):
    return np.where(np.reshape(test, np.shape(test) + (1,) * len(shape)), yes, no)


class _Worlds:
    """The last axis of the worlds is over the values of theta."""

    def __init__(self, points):
        self.points, self.rank, self.probability, self.cost = points, 1, 1.0, 0.0

    def block(self, block, env, live):
        """The results of a block, whose costs count in the worlds that are `live`."""
        env = dict(env)
        for statement in block.statements:
            self._run(statement, env, live)
        return [_evaluate(x, env) for x in block.results]

    def _run(self, x, env, live):
        match x:
            case s.Cost():
                axes = tuple(range(-len(x.value.shape), 0))
                self.cost = self.cost + live * _evaluate(x.value, env).sum(axes)
            case s.Draw():
                u, v = _evaluate(x.u, env), _evaluate(x.v, env)
                flat = [self._draw(x, u[..., *i], v[..., *i]) for i in np.ndindex(x.out.shape)]
                drawn = _stack(flat, -1)
                env[x.out.id] = drawn.reshape(drawn.shape[:-1] + x.out.shape)
            case s.Cond():
                test = _evaluate(x.test, env) > 0.5
                (yes,) = self.block(x.yes, env, live & test)
                (no,) = self.block(x.no, env, live & ~test)
                env[x.out.id] = _select(test, yes, no, x.out.shape)
            case s.Call():
                (env[x.out.id],) = self.block(x.body, env, live)
            case s.Vmap():
                lanes = [self.block(x.body, env | {x.row.id: r}, live) for r in _rows(x.rows, env)]
                env[x.out.id] = _stack([y for (y,) in lanes], x.out_axis or -len(x.out.shape))
            case s.Scan():
                carry, ys, order = _evaluate(x.init, env), [], -1 if x.reverse else 1
                for row in _rows(x.rows, env)[::order]:
                    carry, y = self.block(x.body, env | {x.carry.id: carry, x.row.id: row}, live)
                    ys.append(y)
                env[x.last.id], env[x.stacked.id] = (
                    carry,
                    _stack(ys[::order], -len(x.stacked.shape)),
                )
            case s.While():
                carry, going = _evaluate(x.init, env), True
                for _ in range(x.limit):
                    new, test = self.block(x.body, env | {x.carry.id: carry}, live & going)
                    carry, going = _select(going, new, carry, x.last.shape), going & (test > 0.5)
                env[x.last.id] = carry

    def _draw(self, x, u, v):
        """One element, along a new axis."""
        pairs = rule(x.family, u, v, x.threshold, self.points)
        if np.size(self.probability) * len(pairs) > _MAX_WORLDS:
            raise TooManyWorlds
        blank = np.zeros((1,) * self.rank)
        values, masses = (_stack([y + blank for y in ys], 0) for ys in zip(*pairs, strict=True))
        self.rank += 1
        self.probability = self.probability * masses
        return values
