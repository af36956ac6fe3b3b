"""The axis analysis against brute force: change one element of a draw, and see what moves."""

import math
from functools import partial

import hypothesis
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import strategies as st
from jax import lax

import adev_jax as aj
from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.analysis.credit import axes
from adev_jax.analysis.credit.reach import Reaches
from adev_jax.analysis.credit.ties import AFTER, BEFORE, NOW
from adev_jax.core.closure import trace
from adev_jax.core.graph import Op
from adev_jax.engine.branching.choices import Coupling
from adev_jax.engine.crediting.spread import PRODUCT, spread
from tests.random_programs.compilation import quickly_compiled
from tests.truth import assert_unbiased

# A program is a function of `noise` and `draw`. It draws in one place, by `draw(loc, its noise)`.
SHAPE = (3, 4, 4)
ORDER = np.array([2, 0, 3, 1])


def after_a_draw(fn):
    return lambda noise, draw: fn(draw(0.0, noise))


def traced(program, shape):
    draw = lambda loc, noise: aj.normal_reinforce(jnp.broadcast_to(loc, noise.shape), 1.0)
    return trace(lambda noise: program(noise, draw), np.zeros(shape, np.float32))[0]


def allowed_by(ties, source, shape):
    """The matrix, from elements of the draw to those of the result, that the ties define."""
    i, j = (np.indices(x).reshape(len(x), math.prod(x)) for x in (source, shape))
    allowed = np.ones((math.prod(source), math.prod(shape)), bool)
    for tie in ties:
        drawn = i[tie.source, :, None] // tie.source_stride % tie.size
        own = j[tie.axis] // tie.stride % tie.size
        allowed &= np.select([drawn < own, drawn == own], [BEFORE, NOW], AFTER) & tie.lags > 0
    return allowed


def compare(program, shape=SHAPE):
    """Check the ties, and what the engine makes of them. Returns whether they are sharp."""
    block, size = traced(program, shape), math.prod(shape)
    (draw,), (out,) = block.draws, block.outs
    reach = Reaches(block, {draw: draw.site}, [draw])[out]
    ties = reach.get(draw, frozenset())
    allowed = allowed_by(ties, shape, out.shape) & (draw in reach)
    coupling = Coupling.of(draw, draw.site, [reach])

    def measure(noises, units):
        results = jax.vmap(lambda noise: program(noise, jnp.add))(noises)
        total = lambda x, *monoid: jnp.broadcast_to(spread(x, ties, out.shape, *monoid), out.shape)
        products = jax.vmap(lambda x: total(x + 1, PRODUCT))(units)
        return results, jax.vmap(total)(units), products, coupling.numbers()

    units = np.eye(size, dtype=np.float32).reshape(size, *shape)
    base = np.random.default_rng(0).uniform(0.2, 1.0, (3, 1, *shape))
    noises = base + np.stack([np.insert(step * units, 0, 0, 0) for step in (0.3, -2.1, 2.1)])
    args = noises.reshape(-1, *shape).astype(np.float32), units
    results, sums, products, numbers = map(np.asarray, quickly_compiled(measure, *args)(*args))
    results = results.reshape(3, 1 + size, -1)
    moved = ~np.isclose(results[:, 1:], results[:, :1], 1e-5, 1e-6, equal_nan=True).all(0)
    assert not (moved & ~allowed).any(), ties
    if draw in reach:
        assert (sums.reshape(size, -1) == allowed).all(), ties
        assert (products.reshape(size, -1) == 1 + allowed).all(), ties
    numbers = np.broadcast_to(numbers, shape).ravel()
    assert all(len(set(numbers[column])) == column.sum() for column in allowed.T), ties
    return (moved == allowed).all()


def bits(x):
    seeds = (x * 1000).astype(jnp.int32)
    keys = jax.vmap(jax.vmap(lambda n: jax.random.fold_in(jax.random.key(n), n)))(seeds[..., 0])
    keys = jax.random.wrap_key_data(jax.random.key_data(keys))
    return jax.vmap(jax.vmap(lambda key: jax.random.uniform(jax.random.split(key)[0], (4,))))(keys)


def definite(x):
    return x @ x.mT + 4 * jnp.eye(4)


def places(x):
    return (x * 7).astype(jnp.int32) % 4


def pooled(x, init, op):
    return lax.reduce_window(x, init, op, (1, 3, 1), (1, 1, 1), "SAME")


def scattered(how):
    return lambda x: getattr(x.at[:, ORDER], how)(x[::-1])


SHARP = {
    "elementwise": lambda x: jnp.where(x > 0.5, jnp.exp(x), -x) * np.arange(1, 5),
    "custom_jvp": lambda x: jax.nn.softplus(x) + jax.nn.relu(x),
    "identities": lambda x: lax.optimization_barrier(jax.device_put(x)),
    "broadcast": lambda x: jnp.broadcast_to(x[:, None], (3, 2, 4, 4)),
    "transpose": lambda x: x.transpose(1, 2, 0),
    "flatten": jnp.ravel,
    "split an axis": lambda x: x.reshape(3, 2, 2, 4).sum(1),
    "flatten and back": lambda x: jnp.sin(x.reshape(12, 4)).reshape(3, 16).sum(1),
    "squeeze": lambda x: x.sum(1, keepdims=True).squeeze(1),
    "mean": lambda x: x.mean((0, 2)),
    "product": lambda x: x.prod(1),
    "max": lambda x: x.max(0) - x.min(0),
    "softmax": lambda x: jax.nn.softmax(x, 1),
    "dense layer": lambda x: x @ np.ones((4, 4), np.float32),
    "dense layer from the left": lambda x: jnp.einsum("ij,bjk->bik", jnp.ones((4, 4)), x),
    "batched matmul": lambda x: (x @ x).sum((1, 2)),
    "cumsum": lambda x: jnp.cumsum(x, 1),
    "cumsum in reverse": lambda x: lax.cumsum(x, 2, reverse=True),
    "cumprod": lambda x: jnp.cumprod(x, 0),
    "cumlogsumexp": lambda x: lax.cumlogsumexp(x, 1),
    "stack": lambda x: jnp.stack([x, 2 * x], 1),
    "unstack": lambda x: sum(jnp.unstack(x, axis=1)),
    "concatenate": lambda x: jnp.concatenate([x, x], 2).sum(2),
    "split": lambda x: sum(jnp.split(x, 2, 1)).sum(1),
    "tile": lambda x: jnp.tile(x, (1, 2, 1)).sum(1),
    "pad": lambda x: jnp.pad(x, ((0, 0), (1, 1), (0, 0))).sum(1),
    "gather": lambda x: x[:, ORDER].sum(1),
    "embedding": lambda x: jnp.arange(4.0)[places(x)],
    "labels": lambda x: x[jnp.arange(3), np.array([1, 0, 3])].sum(1) + x.sum((1, 2)),
    "take_along_axis": lambda x: jnp.take_along_axis(x, x.argsort(2), 2).sum(2),
    "scatter": lambda x: x.at[:, ORDER].add(x).sum(1),
    "cond": lambda x: lax.cond(True, jnp.sin, jnp.exp, x),
    "batched cond": jax.vmap(lambda x: lax.cond(x.sum() > 9, jnp.sum, jnp.mean, x)),
    "map": partial(lax.map, lambda x: x.sum(0)),
    "fori_loop": lambda x: lax.fori_loop(0, 2, lambda _, y: y + x, x),
    "convolution": lambda x: lax.conv(x, jnp.ones((4, 4, 3)), (1,), "SAME").sum((1, 2)),
}
SOUND = {
    "roll": lambda x: jnp.roll(x, 1, 1),
    "rev": lambda x: x[:, ::-1],
    "slice": lambda x: x[1:, :, ::2],
    "shift by padding": lambda x: lax.pad(x, 0.0, [(1, -1, 0), (0, 0, 0), (-1, -2, 1)]),
    "dynamic_slice": lambda x: lax.dynamic_slice(x, (jnp.int32(1), 1, 1), (2, 4, 4)),
    "drawn slice": lambda x: lax.dynamic_slice(x, (0, places(x[0, 0, 0]), 0), (3, 2, 4)),
    "dynamic_update_slice": lambda x: lax.dynamic_update_slice(x, x[:2], (1, 1, 0)),
    "uneven reshape": lambda x: x.reshape(4, 3, 4),
    "reshape with dimensions": lambda x: lax.reshape(x, SHAPE, (0, 2, 1)),
    "reshape of a cumsum": lambda x: jnp.cumsum(x, 1).reshape(3, 2, 8),
    "cumsum of a reshape": lambda x: jnp.cumsum(x.reshape(12, 4), 0),
    "both cumsums": lambda x: jnp.cumsum(x, 1) + lax.cumsum(x, 1, reverse=True),
    "cumsum and back": lambda x: lax.cumsum(jnp.cumsum(x, 1), 1, reverse=True),
    "cummax": lambda x: lax.cummax(x, 1) + lax.cummin(x, 2, reverse=True),
    "plus its transpose": lambda x: x + x.mT,
    "over the batch": lambda x: x - x.mean(0),
    "gram": lambda x: x @ x.mT,
    "outer product": lambda x: jnp.einsum("bij,cij->bc", x, x),
    "argmax": lambda x: x.argmax(1) + 4 * x.argmin(1),
    "any": lambda x: (x > 1).any(1) ^ (x > 0).all(1),
    "reduce": lambda x: lax.reduce(x, 0.0, lambda a, b: a + b, (1,)),
    "sort": lambda x: jnp.sort(x, 1),
    "sort by key": lambda x: lax.sort_key_val(x, x.mT, 2)[1],
    "top_k": lambda x: lax.top_k(x, 4)[0],
    "pooling": lambda x: pooled(x, -jnp.inf, lax.max) - pooled(x, jnp.inf, lax.min),
    "window sums": lambda x: pooled(x, 0.0, lax.add),
    "shifted window": lambda x: lax.reduce_window(
        x, 0.0, lax.add, (1, 1, 1), (1, 1, 1), [(0, 0), (1, -1), (0, 0)]
    ),
    "as a kernel": lambda x: lax.conv(jnp.ones(SHAPE), x, (1,), "SAME"),
    "cholesky": lambda x: jnp.linalg.cholesky(definite(x)),
    "eigh": lambda x: jnp.linalg.eigvalsh(definite(x)),
    "lu": lambda x: lax.linalg.lu(x)[0],
    "qr": lambda x: jnp.linalg.qr(x)[1],
    "svd": lambda x: jnp.linalg.svd(x, compute_uv=False),
    "triangular_solve": lambda x: lax.linalg.triangular_solve(definite(x), x),
    "no rule": lambda x: jnp.fft.fft(x, axis=1).real,
    "keys": bits,
    "permuted rows": lambda x: x[:, ORDER],
    "counted rows": lambda x: x[:, jnp.arange(4)],
    "counted and permuted": lambda x: x[:, jnp.arange(4), ORDER],
    "diagonal": lambda x: x[:, jnp.arange(4), jnp.arange(4)],
    "counted lanes": lambda x: jax.vmap(lambda row, i: row[i])(x.sum(0), jnp.arange(4)),
    "grid": lambda x: x[:, jnp.arange(4)[None], jnp.arange(4)[:, None]],
    "drawn indices": lambda x: jnp.take_along_axis(x, places(x), 1),
    "drawn windows": jax.vmap(lambda x: lax.dynamic_slice(x, (places(x[0, 0]), 1), (2, 4))),
    "drawn places": jax.vmap(lambda x: jnp.zeros((4, 4)).at[places(x[0])].add(x)),
    "updated windows": jax.vmap(lambda x: lax.dynamic_update_slice(x, x[:2], (places(x[0, 0]), 0))),
    **{f"at.{how}": scattered(how) for how in ("set", "add", "subtract", "multiply", "max", "min")},
    "transposed in a loop": lambda x: lax.fori_loop(0, 3, lambda _, y: y.mT + x, x),
    "batched while": jax.vmap(partial(lax.while_loop, lambda x: x.sum() < 20, lambda x: x + 0.5)),
}


@pytest.mark.parametrize("name", SHARP)
def test_ties_are_sharp(name):
    assert compare(after_a_draw(SHARP[name]))


@pytest.mark.parametrize("name", SOUND)
def test_ties_allow_all_that_moves(name):
    compare(after_a_draw(SOUND[name]))


def test_every_rule_is_tried():
    blocks = [traced(after_a_draw(fn), SHAPE) for fn in (SHARP | SOUND).values()]
    tried = {node.name for block in blocks for node in block.walk() if isinstance(node, Op)}
    primitives = {x.name for x in vars(lax).values() if isinstance(x, jax.extend.core.Primitive)}
    only_in_newer_jax = {"stack", "unstack", "tile"} - primitives
    assert axes._RULES.keys() - ELEMENTWISE - only_in_newer_jax <= tried


def scanned(step, output, reverse=False):
    """A program that draws in each step. `step` gives the next carry and a row."""

    def program(noise, draw):
        body = lambda carry, row: step(carry, lambda loc: draw(loc, row))
        return lax.scan(body, jnp.zeros(noise.shape[1:]), noise, reverse=reverse)[output]

    return program


def nested(noise, draw):
    def inner(carry, pair):
        x = draw(pair[0], pair[1])
        return carry + x, x

    def outer(previous, rows):
        xs = lax.scan(inner, jnp.zeros(4), (previous, rows))[1]
        return xs, xs

    return lax.scan(outer, jnp.zeros((4, 4)), noise)[1]


def in_lanes(noise, draw):
    walk = scanned(lambda x, draw: (draw(x),) * 2, 1)
    return jax.vmap(lambda rows: walk(rows, draw), 1)(noise)


STEPS = {
    "independent": lambda carry, draw: (carry, draw(0.0)),
    "walk": lambda carry, draw: (draw(carry),) * 2,
    "one step late": lambda carry, draw: (carry + draw(0.0), carry),
    "accumulator": lambda carry, draw: (carry + draw(0.0),) * 2,
}


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("name", STEPS)
def test_ties_between_steps_are_sharp(name, reverse):
    assert compare(scanned(STEPS[name], 1, reverse))


@pytest.mark.parametrize("program", [scanned(STEPS["walk"], 0), nested, in_lanes])
def test_ties_through_loops_and_lanes_are_sharp(program):
    assert compare(program)


SHAPES = [(4, 6), (6, 4), (24,), (2, 12), (2, 2, 6), (4, 3, 2), (2, 3, 4), (2, 6, 2)]


@st.composite
def functions(draw, shape, depth=2):
    """A random function that keeps the shape of its argument."""
    pick = lambda *choices: draw(st.sampled_from(choices))
    axis, reverse = pick(*range(len(shape))), pick(False, True)
    leaves = [
        jnp.sin,
        partial(lax.cumsum, axis=axis, reverse=reverse),
        partial(jnp.roll, shift=1, axis=axis),
        partial(jnp.flip, axis=axis),
        lambda x: x - x.mean(axis, keepdims=True) / 2,
        lambda x: jnp.take(x, np.arange(shape[axis]), axis),
        lambda x: jnp.moveaxis(x, axis, 0).reshape(shape),
    ]
    kind = pick("leaf", "chain", "sum", "reshape", "scan", "vmap") if depth else "leaf"
    if kind == "leaf":
        return pick(*leaves)
    if kind == "reshape":
        other = pick(*(x for x in [*SHAPES, shape[::-1]] if math.prod(x) == math.prod(shape)))
        f = draw(functions(other, depth - 1))
        return lambda x: f(x.reshape(other)).reshape(shape)
    if kind in ("chain", "sum") or len(shape) == 1:
        f, g = (draw(functions(shape, depth - 1)) for _ in range(2))
        return (lambda x: g(f(x))) if kind == "chain" else lambda x: f(x) + g(x) / 2
    f = draw(functions(row := shape[:axis] + shape[axis + 1 :], depth - 1))
    if kind == "vmap":
        return jax.vmap(f, axis, axis)
    step = pick(lambda c, x: (f(c) + x,) * 2, lambda c, x: (f(x), c), lambda c, x: (c + x, f(x)))
    rows = lambda x: lax.scan(step, jnp.zeros(row), jnp.moveaxis(x, axis, 0), reverse=reverse)[1]
    return lambda x: jnp.moveaxis(rows(x), 0, axis)


def examples(count):
    checks = list(hypothesis.HealthCheck)
    return hypothesis.settings(
        max_examples=count, derandomize=True, database=None, deadline=None,
        suppress_health_check=checks,
    )  # fmt: skip


@examples(60)
@hypothesis.given(st.data(), st.sampled_from(SHAPES), st.sampled_from(SHAPES))
def test_random_compositions(data, shape, other):
    f, g = data.draw(functions(shape)), data.draw(functions(other))
    compare(after_a_draw(lambda x: g(f(x).reshape(other))), shape)


@examples(30)
@hypothesis.given(st.data(), st.sampled_from([(3, 4), (3, 2, 2), (4, 2, 3)]), st.booleans())
def test_random_scans_that_draw(data, shape, reverse):
    f, g = (data.draw(functions(shape[1:], 1)) for _ in range(2))
    after, late = data.draw(functions(shape)), data.draw(st.booleans())

    def step(carry, draw):
        x = draw(f(carry))
        return g(x), carry if late else x

    compare(lambda noise, draw: after(scanned(step, 1, reverse)(noise, draw)), shape)


def test_an_axis_that_vmap_gives_as_a_numpy_integer_is_still_followed():
    def loss(p):
        x = 1.0 * aj.reinforce(aj.Bernoulli(p))
        mapped = jax.vmap(lambda w: w * x)(jnp.ones((3, 3)))
        return (jnp.ones((3, 3)) * x * mapped.T).sum()

    mean = lambda p: p.sum() ** 2 + (p - p**2).sum()
    assert_unbiased(loss, jnp.array([0.3, 0.5, 0.6]), mean, num_samples=2)
