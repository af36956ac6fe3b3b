"""A `stop_gradient` cuts a path but not a score. That must not change what `sample` gives."""

import runpy
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.stats.norm import cdf

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased, rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
stop = lax.stop_gradient
normal = lambda t: aj.sample(aj.Normal(t, 1.0))


@pytest.fixture
def package_stop(tmp_path):
    path = tmp_path / "site-packages" / "simulator" / "core.py"
    path.parent.mkdir(parents=True)
    path.write_text("import jax\n\ndef step(x):\n    return jax.lax.stop_gradient(x)\n")
    return runpy.run_path(str(path))["step"]


def warned(f, *args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = f(*args)
    return result, [str(x.message) for x in caught]


PLACES = dict(
    plain=lambda stop, x: stop(x),
    mapped=lambda stop, x: jax.vmap(stop)(x[None])[0],
    carried=lambda stop, x: lax.fori_loop(0, 2, lambda _, y: stop(y), x),
    branch=lambda stop, x: lax.cond(aj.flip_enum(0.5), lambda: stop(x), lambda: stop(x)),
    parameter=lambda stop, x: aj.normal_reinforce(stop(x), 0.5),
    estimator=lambda stop, x: aj.expect(lambda: stop(x)),
)


@pytest.mark.parametrize("place", PLACES)
def test_a_stop_of_ones_own_holds_the_draw_and_warns_once(place):
    loss = lambda t: t + PLACES[place](stop, normal(t))
    grad, [message] = warned(aj.grad_estimate(loss), 0.3, KEY)
    assert grad == 1
    assert "test_stops.py" in message and "two things" in message
    assert not warned(aj.estimate(loss), 0.3, KEY)[1]


@pytest.mark.parametrize("place", PLACES)
def test_sample_sees_through_the_stop_of_a_package(place, package_stop):
    assert_unbiased(lambda t: t + PLACES[place](package_stop, normal(t)), 0.3, lambda t: 2 * t)


def test_a_named_draw_is_held(package_stop):
    own = aj.grad_estimate(lambda t: t + stop(aj.normal_reparam(t, 1.0)))
    assert own(0.3, KEY) == 1
    theirs = aj.grad_estimate(lambda t: t + package_stop(aj.normal_reparam(t, 1.0)))
    grad, [message] = warned(theirs, 0.3, KEY)
    assert grad == 1 and "`simulator`" in message and "test_stops.py" in message


def test_a_stop_after_a_later_pathwise_draw(package_stop):
    loss = lambda t: package_stop(aj.normal_reparam(normal(t), 1.0))
    assert_unbiased(loss, 0.3, lambda t: t)


def _log_softmax(stop, x):
    shifted = x - stop(x.max(-1, keepdims=True))
    return shifted - jnp.log(jnp.exp(shifted).sum(-1, keepdims=True))


def _logsumexp(stop, x):
    top = stop(x.max(-1))
    return jnp.log(jnp.exp((x - top[:, None]) / 2).sum(-1)) * 2 + top


HARMLESS = dict(
    library=lambda _, x: jax.nn.log_softmax(x)[0, 0] + jax.nn.logsumexp(x),
    log_softmax=lambda stop, x: _log_softmax(stop, x)[0, 0],
    logsumexp=lambda stop, x: _logsumexp(stop, x).sum(),
    batched_cond=lambda _, x: jax.vmap(lambda b, y: lax.cond(b, jnp.sin, jnp.cos, y))(
        jnp.array([True, False]), x
    ).sum(),
    baseline=lambda stop, x: x.sum() * aj.reinforce(aj.Bernoulli(0.5), baseline=stop(x.sum())),
    critic=lambda stop, x: (aj.add_cost(stop(x) ** 2, credit=False), x.sum())[1],
    unused=lambda stop, x: (stop(x), x.sum())[1],
)


@pytest.mark.parametrize("name", HARMLESS)
def test_a_stop_that_changes_no_derivative_counts_for_nothing(name, package_stop):
    for either in stop, package_stop:
        table = aj.explain(lambda t, f=either: HARMLESS[name](f, normal(t)), jnp.ones((2, 2)))
        assert "chose `reparam`" in str(table)


SHARES = dict(
    softmax=lambda logits: jax.nn.softmax(logits)[0],
    log_softmax=lambda logits: jnp.exp(jax.nn.log_softmax(logits)[0]),
    logsumexp=lambda logits: jnp.exp(logits[0] - jax.nn.logsumexp(logits)),
    density=lambda logits: jnp.exp(aj.Categorical(logits=logits).log_prob(0)),
    draw=lambda logits: 1.0 * (aj.sample(aj.Categorical(logits=logits)) == 0),
)


@pytest.mark.parametrize("name", SHARES)
def test_a_shift_of_logits_counts_for_nothing(name):
    def loss(t, shift=jnp.max):
        logits = jnp.stack([x := normal(t), 0.0])
        return SHARES[name](logits - stop(shift(logits))) + (x > 0)

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    assert_unbiased(
        loss, 0.3, lambda t: jax.nn.sigmoid(t + nodes) @ weights / weights.sum() + cdf(t)
    )
    with pytest.warns(UserWarning, match="two things"):
        aj.check(lambda t: loss(t, jnp.sin), 0.3)


def test_a_shift_along_the_wrong_axis_counts(package_stop):
    def loss(t):
        x = normal(t)
        shifted = jnp.exp(x - package_stop(x.max(0)))
        return (shifted / shifted.sum(1, keepdims=True))[0, 0]

    assert "package stops" in str(aj.explain(loss, jnp.ones((2, 2))))


def test_a_jump_behind_a_stop_is_still_a_jump():
    assert_unbiased(lambda t: 1.0 * (stop(normal(t)) > 0), 0.3, cdf)


def test_a_score_cannot_hold_a_draw():
    with pytest.raises(aj.UnsupportedError, match="sees through"):
        aj.check(lambda t: stop(x := aj.sample(aj.Normal(t, 1.0))) + jnp.floor(jnp.sin(x)), 0.3)


def test_a_discrete_draw_sees_through():
    assert_unbiased(lambda p: stop(2.0 * aj.sample(aj.Bernoulli(p))), 0.3, lambda p: 2 * p)


STRATEGIES = [
    aj.enum,
    aj.weak,
    aj.disarm,
    aj.reinforce,
    aj.sample,
    lambda d: aj.leave_one_out(3, d),
]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("options", [{}, {"num_samples": 3}, {"reduce_variance": False}])
def test_no_draw_answers_for_a_critic(strategy, options):
    def loss(t):
        cost = 3.0 * strategy(aj.Bernoulli(jnp.full(2, t[0])))
        aj.add_cost(((t[1] - cost) ** 2).sum() + jnp.round(t[1]), credit=False)
        return cost.sum()

    both = aj.value_and_grad_estimate(loss, **options)
    samples = rows(lambda key: both(jnp.array([0.3, 0.4]), key), 20_000)
    assert_mean(samples, [1.8 + 2 * (0.3 * 2.6**2 + 0.7 * 0.4**2), 6, -2])


def test_a_critic_that_trains_a_sampled_draw_warns_once():
    def loss(t, draw=normal, read=lambda x: x):
        x = draw(t[0])
        for _ in range(2):
            aj.add_cost(t[1] * read(x), credit=False)
        return x

    theta, slope = jnp.array([0.3, 2.0]), lambda f: aj.grad_estimate(f)(theta, KEY)[0]
    grad, [message] = warned(slope, loss)
    assert grad == 5
    assert all(x in message for x in ("t[1] * read(x)", "`reparam`", "`stop_gradient`"))
    assert slope(lambda t: loss(t, draw=lambda t: aj.normal_reparam(t, 1.0))) == 5
    assert slope(lambda t: loss(t, read=stop)) == 1


def test_a_critic_in_a_while_loop():
    def loss(t):
        def step(_):
            again = aj.flip_reinforce(t[0])
            aj.add_cost(1.0)
            aj.add_cost(t[1] ** 2, credit=False)
            return again

        lax.while_loop(lambda again: again, step, True)

    grads = rows(lambda key: aj.grad_estimate(loss)(jnp.array([0.5, 1.5]), key), 100_000)
    assert_mean(grads, [4, 6])


def test_a_critic_keeps_the_examples_of_a_batch_apart():
    def loss(t):
        cost = 1.0 * aj.flip_enum(jnp.full(100, t[0]))
        aj.add_cost(((t[1] - cost) ** 2).mean(), credit=False)
        return cost.mean()

    np.testing.assert_allclose(aj.grad_estimate(loss)(jnp.array([0.3, 0.5]), KEY), [1, 0.4], 1e-4)


def test_a_critic_inside_an_estimator_that_a_draw_answers_for():
    def loss(t):
        x = aj.flip_reinforce(t)
        return aj.expect(lambda: aj.add_cost(t * x, credit=False))

    with pytest.raises(aj.UnsupportedError, match="outside the estimator"):
        aj.grad_estimate(loss)(0.3, KEY)
    with pytest.raises(aj.ParameterError, match="True or False"):
        aj.estimate(lambda t: aj.add_cost(t, credit=t > 0))(0.3, KEY)


def test_the_density_of_numpyros_beta_stops_nothing_that_is_drawn():
    nd = pytest.importorskip("numpyro.distributions")
    loss = lambda t: nd.Beta(t, 2.0).log_prob(aj.sample(nd.Beta(t, 2.0)))
    assert "chose `reparam`" in str(aj.explain(loss, 1.5))


def test_a_rejection_sampler_behind_a_stop_leaks_no_score():
    def loss(t):
        target, proposal = aj.Normal(t, 1.0), aj.Normal(0.0, 2.0)
        x = aj.reparam_reject(proposal, lambda e: e, target, proposal, 3.0)
        return t * stop(x)

    assert_unbiased(loss, 0.5, lambda t: t * stop(t))
