"""Two ways to run one program: by the library, and by listing every path with its chance."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

import adev_jax as aj
from tests.truth import KEY


class Library:
    scan, fori_loop, cond, vmap, add_cost = map(
        staticmethod, (lax.scan, lax.fori_loop, lax.cond, jax.vmap, aj.add_cost)
    )

    def __init__(self, draw=aj.enum):
        self.flip = lambda *p, **logits: draw(aj.Bernoulli(*p, **logits))
        self.at_least = lambda x, low: x
        self.pick = lambda *p, **logits: draw(aj.Categorical(*p, **logits))


def _stacked(rows):
    return jax.tree.map(lambda *xs: jnp.stack(xs), *rows)


def _row(tree, i):
    return jax.tree.map(lambda x: x[i], tree)


class Path:
    """Unrolls every loop, and reads each element of each draw from a list of choices."""

    def __init__(self, choices):
        self.choices, self.sizes, self.chance, self.cost, self.live = choices, [], 1.0, 0.0, True

    def pick(self, probs=None, logits=None):
        probs = jax.nn.softmax(logits) if probs is None else probs / probs.sum(-1, keepdims=True)
        start, shape = len(self.sizes), probs.shape[:-1]
        self.sizes += [probs.shape[-1]] * int(np.prod(shape))
        x = self.choices[start : len(self.sizes)].reshape(shape)
        self.chance *= jnp.take_along_axis(probs, x[..., None], -1).prod()
        return x

    def flip(self, p=None, logits=None):
        p = jax.nn.sigmoid(logits) if p is None else jnp.asarray(p)
        return self.pick(jnp.stack([1 - p, p], -1)) == 1

    def at_least(self, x, low):
        """Holds on each path that counts, and keeps the others finite."""
        return jnp.maximum(x, low)

    def add_cost(self, c):
        self.cost += jnp.where(self.live, c, 0).sum()

    def scan(self, step, carry, xs=None, length=None, reverse=False):
        ys, order = [], slice(None, None, -1 if reverse else 1)
        for i in range(length or len(jax.tree.leaves(xs)[0]))[order]:
            carry, y = step(jax.tree.map(jnp.asarray, carry), _row(xs, i))
            ys.append(y)
        return carry, _stacked(ys[order])

    def fori_loop(self, low, high, step, carry):
        return self.scan(lambda x, i: (step(i, x), None), carry, jnp.arange(low, high))[0]

    def cond(self, test, yes, no):
        outer, outs = self.live, []
        for branch, taken in (yes, test), (no, ~test):
            self.live = outer & taken
            outs.append(branch())
        self.live = outer
        return jax.tree.map(lambda x, y: jnp.where(test, x, y), *outs)

    def vmap(self, fn):
        return lambda xs: _stacked([fn(_row(xs, i)) for i in range(len(jax.tree.leaves(xs)[0]))])


def sizes_of(program, theta):
    path = Path(np.zeros(10_000, np.int32))
    jax.eval_shape(lambda theta: program(theta, path), theta)
    return path.sizes


def brute(program, theta, evidence):
    """The mean, or the log evidence, as a function of the parameters."""
    choices = np.array(list(itertools.product(*map(range, sizes_of(program, theta)))), np.int32)

    def run(theta, choices):
        value = program(theta, path := Path(choices))
        return value + path.cost, path.chance

    def exact(theta):
        values, chances = jax.vmap(run, (None, 0))(theta, choices)
        top = lax.stop_gradient(values.max())
        return top + jnp.log(chances @ jnp.exp(values - top)) if evidence else chances @ values

    return exact


def ours(program, evidence, draw=aj.enum):
    loss = lambda theta: program(theta, Library(draw))
    mean = aj.estimate(loss)
    return lambda theta: aj.log_evidence(loss, theta) if evidence else mean(theta, KEY)


def derivatives(fn, theta, order):
    """The value and the gradient, and at order two the slopes of both along one direction."""
    both, direction = jax.value_and_grad(fn), jnp.cos(jnp.arange(theta.size)).reshape(theta.shape)
    found = both if order == 1 else lambda x: jax.jvp(both, (x,), (direction,))
    return np.asarray(jax.jit(lambda x: ravel_pytree(found(x))[0])(theta))


def assert_exact(program, theta, evidence, draw=aj.enum, order=1):
    truth = derivatives(brute(program, theta, evidence), theta, order)
    found = derivatives(ours(program, evidence, draw), theta, order)
    assert np.isfinite(truth).all()
    np.testing.assert_allclose(found, truth, rtol=1e-3, atol=2e-4 * np.abs(truth).max())
