"""Runs a program in every joint world of its draws, in NumPy.

Each element of each draw adds a leading axis, over the values that it can take. Broadcasting then
runs the rest of the program in every world. Loops and maps are unrolled, and both sides of a branch
run, with the costs masked. The last axis of the worlds is over values of theta, of which the first
is the point of the derivative. To hold a value fixed is to take it from there.
"""

import numpy as np

from tests.random_programs import laws
from tests.random_programs import syntax as s
from tests.random_programs.catalogue import PATHWISE
from tests.random_programs.operations import MEANS, OPERATIONS
from tests.random_programs.quadrature import rule


class TooManyWorlds(Exception):
    """The rules are too fine for a program with this many draws."""


def _evaluate(x, env):
    match x:
        case s.Name():
            return env[x.id]
        case s.Constant():
            return np.reshape(x.values, x.shape)
    args = [_evaluate(arg, env) for arg in x.args]
    if x.operation == "hold":
        return _held(*args, len(x.shape))
    if x.operation in MEANS:
        return np.asarray(MEANS[x.operation](*args))
    return np.asarray(OPERATIONS[x.operation](np, *args, *x.params))


def _held(x, rank=0):
    return x if np.ndim(x) == rank else x[..., :1, *[slice(None)] * rank]


def _stack(arrays, axis):
    return np.stack(np.broadcast_arrays(*arrays), axis)


def _rows(x, env):
    return list(np.moveaxis(_evaluate(x, env), -len(x.shape), 0))


def _select(test, yes, no, shape):
    return np.where(np.reshape(test, np.shape(test) + (1,) * len(shape)), yes, no)


class Worlds:
    """`size` worlds of this `rank` exist already. `holds` says whether anything is held fixed."""

    def __init__(self, points, limit, holds, rank, size):
        self.points, self.limit, self.holds, self.rank, self.size = points, limit, holds, rank, size
        self.probability, self.cost, self.uncredited = 1.0, 0.0, 0.0

    def mean(self, block, env):
        """The mean of the result and the costs, over the draws of this block alone."""
        rank = self.rank
        (result,) = self._block(block, env, True)
        total = self.probability * (result + self.cost) + _held(self.probability) * self.uncredited
        return np.sum(total, tuple(range(np.ndim(total) - rank)))

    def _block(self, block, env, live):
        """The results of a block, whose costs count in the worlds that are `live`."""
        env = dict(env)
        for statement in block.statements:
            self._run(statement, env, live)
        return [_evaluate(x, env) for x in block.results]

    def _run(self, x, env, live):
        match x:
            case s.Let():
                env[x.out.id] = 1.0 * _evaluate(x.value, env)
            case s.Cost():
                cost = live * _evaluate(x.value, env).sum(tuple(range(-len(x.value.shape), 0)))
                if x.credit:
                    self.cost = self.cost + cost
                else:
                    self.uncredited = self.uncredited + cost
            case s.Draw():
                env[x.out.id] = self._draw(x, env)
            case s.Cond():
                test = _evaluate(x.test, env) > 0.5
                (yes,) = self._block(x.yes, env, live & test)
                (no,) = self._block(x.no, env, live & ~test)
                env[x.out.id] = _select(test, yes, no, x.out.shape)
            case s.Call():
                (env[x.out.id],) = self._block(x.body, env, live)
            case s.Expect():
                inner = Worlds(self.points, self.limit, self.holds, self.rank, self.size)
                env[x.out.id] = inner.mean(x.body, env)
            case s.Vmap():
                lanes = [self._block(x.body, env | {x.row.id: r}, live) for r in _rows(x.rows, env)]
                env[x.out.id] = _stack([y for (y,) in lanes], x.out_axis or -len(x.out.shape))
            case s.Scan():
                carry, ys, order = _evaluate(x.init, env), [], -1 if x.reverse else 1
                for row in _rows(x.rows, env)[::order]:
                    carry, y = self._block(x.body, env | {x.carry.id: carry, x.row.id: row}, live)
                    ys.append(y)
                env[x.last.id] = carry
                env[x.stacked.id] = _stack(ys[::order], -len(x.stacked.shape))
            case s.While():
                env[x.last.id] = self._while(x, env, live)

    def _while(self, x, env, live):
        carry, test, going = _evaluate(x.init, env), 1.0, True
        for _ in range(x.limit):
            if x.guard:
                going = going & _evaluate(x.guard, env | {x.carry.id: carry})
            state = {x.carry.id: carry, x.alive.id: np.where(going, test, 1.0)}
            new, test = self._block(x.body, env | state, live & going)
            carry, going = _select(going, new, carry, x.last.shape), going & (test > 0.5)
        return carry

    def _draw(self, x, env):
        arrays, flat = [_evaluate(y, env) for y in (x.u, x.v, *x.cuts)], []
        for index in np.ndindex(x.out.shape):
            u, v, *cuts = (array[..., *index] for array in arrays)
            if x.ranked and flat:
                cuts.append(_stack(flat, 0).max(0))
            flat.append(self._new_axis(self._pairs(x, u, v, cuts)))
        drawn = _stack(flat, -1)
        return drawn.reshape(drawn.shape[:-1] + x.out.shape)

    def _pairs(self, x, u, v, cuts):
        """Whether values move with theta, or their weights do, matters only to what is held."""
        continuous = x.threshold is None and x.family not in laws.DISCRETE
        if not (self.holds and continuous) or x.strategy in (*PATHWISE, "sample"):
            return rule(x.family, u, v, self.points, x.threshold, cuts)
        fixed = x.family, _held(u), _held(v)
        ratio = lambda y: laws.density(x.family, u, v, y) / laws.density(*fixed, y)
        return [(y, w * ratio(y)) for y, w in rule(*fixed, self.points)]

    def _new_axis(self, pairs):
        self.size *= len(pairs)
        if self.size > self.limit:
            raise TooManyWorlds
        blank = np.zeros((1,) * self.rank)
        values, masses = (_stack([y + blank for y in ys], 0) for ys in zip(*pairs, strict=True))
        self.rank += 1
        self.probability = self.probability * masses
        return values
