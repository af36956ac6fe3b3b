"""Bounds over particles, against a sum over every outcome of their flips."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.nn import logsumexp, sigmoid

import adev_jax as aj
from adev_jax.engine.crediting.particles import without_each
from tests.truth import KEY, assert_mean, assert_unbiased, rows

K, THETA, OFFSET = 3, 0.4, -20.0
DATA = jnp.array([0.5, -1.0])


def flip(logits):
    return 1.0 * aj.reinforce(aj.Bernoulli(logits=logits))


def enumerated(model, *shapes):
    """The mean of `model(t, *flips)`, which returns its loss and the logits of each array."""
    sizes = [int(np.prod(shape)) for shape in shapes]
    outcomes = np.array(list(itertools.product([0.0, 1.0], repeat=sum(sizes))))

    def share(t, bits):
        flips = list(map(jnp.reshape, jnp.split(bits, np.cumsum(sizes)[:-1]), shapes))
        loss, *logits = model(t, *flips)
        chances = (sigmoid((2 * z - 1) * x).prod() for z, x in zip(flips, logits, strict=True))
        return loss * jnp.prod(jnp.stack(list(chances)))

    return jax.jit(lambda t: jax.vmap(share, (None, 0))(t, outcomes).sum())


def weight(t, z):
    return OFFSET + (2 + t) * z


def layers(t, draw=flip):
    first = draw(jnp.full(K, t))
    return logsumexp(weight(t, first + draw(t - 2 * first)))


LAYERS = enumerated(lambda t, a, b: (logsumexp(weight(t, a + b)), t, t - 2 * a), (K,), (K,))


def scanned(t):
    step = lambda z, _: (z + flip(t - 2 * z), None)
    return logsumexp(jax.vmap(lambda: weight(t, lax.scan(step, 0.0, length=2)[0]), axis_size=K)())


def adopted(t):
    def particle(key):
        keys = jax.random.split(key)
        first = jax.random.bernoulli(keys[0], sigmoid(t))
        return weight(t, 1.0 * first + jax.random.bernoulli(keys[1], sigmoid(t - 2 * first)))

    return logsumexp(jax.vmap(particle)(jax.random.split(aj.random_key(), K)))


def at_each_step(t):
    def step(z, _):
        z += flip(t - 2 * z)
        return z, logsumexp(weight(t, z), b=jnp.array([0.2, 0.3, 0.5]))

    return lax.scan(step, jnp.zeros(K), length=2)[1].sum()


def _at_each_step(t, a, b):
    return (
        logsumexp(weight(t, jnp.stack([a, a + b])), 1, jnp.array([0.2, 0.3, 0.5])).sum(),
        t,
        t - 2 * a,
    )


def nested(t):
    outer = flip(jnp.full((2, 1), t))
    return logsumexp(weight(t, outer + flip(jnp.full((2, 2), t) - 2 * outer)))


def shared(t):
    first = flip(t)
    return logsumexp(weight(t, first + flip(jnp.full(K, t - 2 * first))))


def copied(t):
    """The second flip of each particle depends on the first flip of another."""
    first = flip(jnp.full(K, t))
    return logsumexp(weight(t, first + flip(t + 3 * jnp.roll(first, 1))))


def dying(t, dead=-jnp.inf):
    z = flip(jnp.full(K, t))
    return logsumexp(jnp.where((z == 0) & (jnp.arange(K) > 0), dead, weight(t, z)))


def _dying(t, z):
    return logsumexp(weight(t, z), b=z.at[0].set(1)), t


def one_array(tail, k=K):
    model = lambda t, z: (tail(weight(t, z)), t)
    return lambda t: model(t, flip(jnp.full(k, t)))[0], enumerated(model, (k,))


def _in_turn(first, second):
    draws = iter([first, second])
    return lambda logits: 1.0 * next(draws)(aj.Bernoulli(logits=logits))


def _importance(d):
    return aj.importance(d, aj.Bernoulli(jnp.full(K, 0.4)))


PROGRAMS = {
    "jax.random": (adopted, LAYERS),
    "scan in each particle": (scanned, LAYERS),
    "a particle reads another": (
        copied,
        enumerated(lambda t, a, b: (logsumexp(weight(t, a + b)), t, t + 3 * jnp.roll(a, 1)), K, K),
    ),
    "nested particles": (
        nested,
        enumerated(lambda t, a, b: (logsumexp(weight(t, a + b)), t, t - 2 * a), (2, 1), (2, 2)),
    ),
    "a bound at each step": (at_each_step, enumerated(_at_each_step, K, K)),
    "minus infinity": (dying, enumerated(_dying, K)),
    "minus a billion": (lambda t: dying(t, -1e9), enumerated(_dying, K)),
    "shared flip": (
        shared,
        enumerated(lambda t, a, b: (logsumexp(weight(t, a + b)), t, t - 2 * a), (), K),
    ),
    "enum after": (lambda t: layers(t, _in_turn(aj.reinforce, aj.enum)), LAYERS),
    "weak before": (lambda t: layers(t, _in_turn(aj.weak, aj.reinforce)), LAYERS),
    "importance before": (
        lambda t: layers(t, _in_turn(_importance, aj.reinforce)),
        LAYERS,
    ),
    "replicas": (
        lambda t: layers(t, _in_turn(lambda d: aj.leave_one_out(2, d), aj.reinforce)),
        LAYERS,
    ),
    "weights that meet": one_array(lambda w: logsumexp(w - OFFSET + jnp.cumsum(w - OFFSET))),
    "factors that meet": one_array(lambda w: logsumexp(w - OFFSET, b=jnp.exp(w[::-1] - OFFSET))),
    "one particle": one_array(lambda w: logsumexp(w - OFFSET), k=1),
    "inside expect": (lambda t: aj.expect(layers, t), LAYERS),
}


@pytest.mark.one_in(11)
@pytest.mark.parametrize("samples", [1, 16])
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_gradient_is_unbiased(name, samples):
    loss, mean = PROGRAMS[name]
    grad = aj.grad_estimate(loss, num_samples=samples)
    truth = jax.jit(jax.grad(mean))(THETA)
    assert_mean(rows(lambda key: grad(THETA, key), 320_000 // samples), truth)


def test_second_derivatives_in_forward_mode_do_not_feel_an_offset():
    value = aj.estimate(lambda t, offset: logsumexp(offset + weight(t**3, flip(jnp.full(K, t)))))
    curvature = jax.vmap(jax.jacfwd(jax.jacfwd(value)), (None, None, 0))
    found = rows(lambda key: curvature(THETA, key, jnp.array([0, 100.0])), 50_000)
    mean = enumerated(lambda t, z: (logsumexp(weight(t**3, z)), t), K)
    assert_mean(found[:, :1], jax.hessian(mean)(THETA))
    np.testing.assert_allclose(found[:, 0], found[:, 1], atol=1e-3)


def test_a_pathwise_draw_beside_the_flips():
    def loss(t):
        x = aj.sample(aj.Normal(jnp.full(2, t), 1.0))
        return logsumexp(weight(x, flip(x)))

    def mean(t):
        nodes, masses = np.polynomial.hermite_e.hermegauss(20)
        xs = t + jnp.array(list(itertools.product(nodes, nodes)))
        given = jax.vmap(enumerated(lambda x, z: (logsumexp(weight(x, z)), x), 2))(xs)
        return np.outer(masses, masses).ravel() @ given / (2 * np.pi)

    assert_unbiased(loss, THETA, mean)


def _by_hand(w):
    shift = lax.stop_gradient(w.max(0))
    return shift + jnp.log(jnp.mean(jnp.exp(w - shift), 0))


SPELLINGS = {
    "b and keepdims": lambda w: logsumexp(w, 0, b=1 / len(w), keepdims=True),
    "minus log K": lambda w: jax.scipy.special.logsumexp(w.T, -1) - jnp.log(len(w)),
    "log mean exp": lambda w: jnp.log(jnp.mean(jnp.exp(w), 0)),
    "vmap": jax.vmap(lambda w: logsumexp(w) + 100, 1),
    "shifted by hand": _by_hand,
    "lax.map": lambda w: lax.map(logsumexp, w.T),
    "where": lambda w: logsumexp(w, 0, where=jnp.ones(w.shape, bool)),
    "logmeanexp": lambda w: jax.nn.logmeanexp(w, 0),
    "two axes": lambda w: logsumexp(w.reshape(2, 4, 2), (0, 1)),
}


@pytest.mark.one_in(3)
@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_estimate_of_vimco(name):
    def loss(logits):
        z = 1.0 * aj.sample(aj.Bernoulli(logits=logits))
        return -SPELLINGS[name](OFFSET + z * DATA).mean(), z

    logits = jnp.linspace(-1, 1, 16).reshape(8, 2)
    grad, z = aj.grad_estimate(loss, has_aux=True)(logits, KEY)
    w = np.asarray(z * DATA, np.float64)
    swapped = np.where(np.eye(8, dtype=bool)[..., None], ((w.sum(0) - w) / 7)[:, None], w)
    signal = np.log(np.exp(w).sum(0) / np.exp(swapped).sum(1))
    np.testing.assert_allclose(grad, -signal * (z - sigmoid(logits)) / 2, atol=1e-5)


def test_a_baseline_does_not_read_its_own_particle():
    own = jnp.array([0.0, 200.0, -1e30, -jnp.inf, jnp.nan])
    w = jnp.array([-3.0, 0.0, -4.0])[:, None].repeat(5, 1).at[1].set(own)
    np.testing.assert_allclose(
        jax.jit(without_each)(w)[1], np.logaddexp.reduce([-3, -4, -3.5]), 1e-6
    )


def test_the_papers_estimator_has_no_baseline():
    def loss(t):
        z = flip(jnp.full(K, t))
        return logsumexp(OFFSET + z), z

    grad, z = aj.grad_estimate(loss, has_aux=True, reduce_variance=False)(THETA, KEY)
    np.testing.assert_allclose(grad, logsumexp(OFFSET + z) * (z - sigmoid(THETA)).sum(), 1e-5)


@pytest.mark.parametrize(
    ("tail", "k", "strategy", "has_particles"),
    [
        (logsumexp, 3, "enum", False),
        (logsumexp, 20, "reinforce", True),
        (lambda w: logsumexp(w) + w.mean(), 80, "leave_one_out", True),
        (lambda w: logsumexp(w - w.mean()), 80, "disarm", False),
        (lambda w: logsumexp(w) ** 2, 80, "disarm", False),
    ],
)
def test_what_sample_chooses(tail, k, strategy, has_particles):
    loss = lambda t: tail(weight(t, aj.sample(aj.Bernoulli(logits=jnp.full(k, t)))))
    text = str(aj.explain(loss, THETA))
    assert f"chose `{strategy}`" in text
    assert ("each particle against the others" in text) == has_particles
