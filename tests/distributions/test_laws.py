"""No strategy changes the law of a draw."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from jax.scipy.special import i0e, i1e
from jax.scipy.stats import norm
from numpyro.distributions import transforms

import adev_jax as aj
from adev_jax.distributions.foreign.convert import as_distribution
from tests.truth import KEY, assert_mean, assert_unbiased, rows

two = lambda w: jnp.stack([w, 1 - w])
ANGLES = (np.arange(2000) + 0.5) / 1000 * np.pi - np.pi


def mean_angle(t):
    return jax.nn.softmax(t[1] * jnp.cos(ANGLES - t[0])) @ ANGLES


@pytest.mark.parametrize("strategy", [aj.reparam, aj.implicit])
def test_a_pathwise_angle_is_wrapped(strategy):
    assert_unbiased(lambda t: strategy(aj.VonMises(*t)), jnp.array([2.5, 2.0]), mean_angle)


def test_the_curvature_of_a_mean_angle():
    second, theta = jax.hessian(aj.estimate(lambda t: aj.sample(aj.VonMises(*t)))), jnp.full(2, 2.0)
    assert_mean(rows(lambda key: second(theta, key), 20_000), jax.hessian(mean_angle)(theta))


def test_an_angle_far_from_its_wrap_needs_no_score():
    loss = lambda m: 100 + jnp.cos(aj.reparam(aj.VonMises(m, 50.0)))
    mean = lambda m: 100 + jnp.cos(m) * i1e(50.0) / i0e(50.0)
    assert assert_unbiased(loss, 1.0, mean, n=2_000).std() < 0.2


@pytest.mark.parametrize("distance", [1.0, 6.0, 50.0])
def test_implicit_weights_at_any_separation(distance):
    parts = lambda t: aj.Normal(jnp.stack([0.0, t[1] * distance]), 1.0)
    loss = lambda t: aj.implicit(aj.Mixture(two(t[0]), parts(t))) / distance
    assert_unbiased(loss, jnp.array([0.3, 1.0]), lambda t: (1 - t[0]) * t[1])


def test_a_light_component_bridges_no_gap():
    parts = aj.Normal(jnp.array([0.0, 50.0, 25.0]), jnp.array([1.0, 1.0, 30.0]))
    loss = lambda w: aj.implicit(aj.Mixture(jnp.append(two(w), 1e-9), parts))
    assert_unbiased(loss, 0.3, lambda w: 50 * (1 - w))


def test_mixtures_in_a_scan_get_a_baseline():
    d = lambda x, w: aj.Mixture(
        two(w), aj.Uniform(x + jnp.array([0.0, 2.0]), x + jnp.array([1, 3]))
    )
    loss = lambda w: 100 + jax.lax.scan(lambda x, _: (aj.sample(d(x, w)), None), 0.0, length=2)[0]
    assert assert_unbiased(loss, 0.3, lambda w: 105 - 4 * w, n=20_000).std() < 5


def test_the_elements_of_a_mixture_of_two_choose_apart():
    d = lambda w: dx.MixtureOfTwo(w, dx.Normal(jnp.ones(2), 0.1), dx.Normal(jnp.zeros(2), 0.1))
    assert_unbiased(lambda w: aj.reinforce(d(w)).prod(), 0.6, lambda w: w**2)


def test_a_base_draw_that_a_bijector_shares_is_scored_once():
    d = lambda t: dx.Transformed(dx.Normal(t, 1.0), dx.ScalarAffine(jnp.zeros(2)))
    assert_unbiased(lambda t: 1.0 * (aj.reinforce(d(t)) > 0).all(), 0.3, norm.cdf)


def test_a_truncated_normal_with_an_infinite_end():
    loss = lambda s: aj.implicit(nd.TruncatedNormal(0.0, s, low=0.0, high=jnp.inf))
    assert_unbiased(loss, 1.5, lambda s: s * np.sqrt(2 / np.pi), n=5_000)


def test_a_drift_that_jumps_gets_no_score():
    drift = lambda t: lambda x, _: (jnp.where(x > t, 1.0, 0.0), 0.5)
    d = lambda t: nd.EulerMaruyama(jnp.arange(2.0), drift(t), nd.Normal())
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda t: aj.sample(d(t))[1], 0.3)


def test_a_subclass_with_its_own_sampler_is_checked():
    class Held(nd.Normal):
        def sample(self, key, sample_shape=()):
            return jax.lax.stop_gradient(super().sample(key, sample_shape))

    assert_unbiased(lambda t: aj.sample(Held(t, 1.0)), 0.5, lambda t: t)


def spike(w, at=0.0):
    parts = [nd.Delta(at), nd.Normal(1.0, 1.0)]
    return nd.MixtureGeneral(nd.Categorical(two(w)), parts, support=nd.constraints.real)


def test_the_mass_of_a_spike_is_not_added_to_the_density_of_a_slab():
    assert_unbiased(lambda w: 1.0 * (aj.sample(spike(w)) == 0), 0.3, lambda w: w, n=10_000)


def test_a_transform_that_moves_a_point_gets_no_score():
    d = lambda t: nd.TransformedDistribution(nd.Delta(0.0), transforms.AffineTransform(t, 1.0))
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda t: aj.reinforce(d(t)), 0.3)


def test_the_weak_derivative_of_a_long_wait_crosses_a_threshold():
    loss = lambda p: 1.0 * (aj.weak(aj.Geometric(p)) >= 100_000)
    assert_unbiased(loss, 1e-5, lambda p: jnp.exp(100_000 * jnp.log1p(-p)), n=20_000)


PARTLY_SCORED = {
    "an angle": lambda t: aj.reparam(aj.VonMises(2 + t, 1.0)),
    "normals": lambda t: aj.implicit(aj.Mixture(two(t), aj.Normal(jnp.array([0.0, 9.0]), 1.0))),
    "gammas": lambda t: aj.implicit(aj.Mixture(two(t), aj.Gamma(jnp.array([1.0, 3.0]), 1.0))),
}


@pytest.mark.parametrize("name", PARTLY_SCORED)
def test_a_stop_holds_a_partly_scored_draw_or_is_refused(name):
    draw, stop = PARTLY_SCORED[name], jax.lax.stop_gradient
    held = aj.grad_estimate(lambda t: t + stop(aj.reparam(aj.Normal(draw(t), 1.0))))
    assert (rows(lambda key: held(0.3, key), 100) == 1).all()
    for also in (lambda x: x), (lambda x: aj.reinforce(aj.Normal(x, 1.0))):
        with pytest.raises(aj.UnsupportedError, match="needs a score"):
            aj.grad_estimate(lambda t, f=also: stop(x := draw(t)) * f(x))(0.3, KEY)


def test_a_stop_is_no_trouble_where_the_weights_are_fixed():
    d = lambda t: aj.Mixture(two(0.5), aj.Uniform(t, t + jnp.array([1.0, 3.0])))
    loss = lambda t: jax.lax.stop_gradient(x := aj.implicit(d(t))) + x
    assert aj.grad_estimate(loss)(0.3, KEY) == pytest.approx(1)


def test_a_stop_in_an_inner_program_holds_a_partly_scored_draw():
    draw, stop = PARTLY_SCORED["an angle"], jax.lax.stop_gradient
    inside = lambda t: aj.expect(lambda: t + stop(draw(t)))
    outside = lambda t: aj.expect(lambda x: t + stop(x), draw(t))
    assert [aj.grad_estimate(loss)(0.3, KEY) for loss in (inside, outside)] == [1, 1]


def uniforms(*ends, weights=(0.5, 0.5)):
    return aj.Mixture(jnp.array(weights), aj.Uniform(*jnp.array(ends, float).T))


shifted = lambda: nd.TransformedDistribution(nd.Exponential(), transforms.AffineTransform(1.0, 1.0))
PROPOSALS = {
    "pieces that touch": (lambda: (aj.Uniform(0.0, 2.0), uniforms((0, 1), (1, 2))), 1.0),
    "a gap in both": (lambda: (uniforms((0, 1), (3, 4)), uniforms((2.5, 4), (-1, 1))), 2.0),
    "a target with a gap": (lambda: (uniforms((0, 1), (3, 4)), aj.Uniform(0.0, 4.0)), 2.0),
    "a foreign edge": (lambda: (shifted(), aj.Exponential(0.5)), 2.0),
    "an angle": (lambda: (aj.VonMises(2.0, 1.0), aj.Normal(0.0, 3.0)), mean_angle((2.0, 1.0))),
    "a squashed proposal": (lambda: (aj.Beta(2.0, 2.0), nd.RelaxedBernoulli(1.0, logits=0.0)), 0.5),
    "the same spike": (lambda: (spike(0.3), spike(0.6)), 0.7),
    "another spike": (lambda: (spike(0.3), spike(0.3, at=1.0)), None),
    "other ends": (lambda: tuple(dx.ClippedNormal(0.0, 1.0, -x, x) for x in (1.0, 2.0)), None),
    "a gap": (lambda: (aj.Uniform(0.0, 2.0), uniforms((0, 0.9), (1, 2))), None),
    "no weight": (lambda: (aj.Uniform(0.0, 2.0), uniforms((0, 1), (1, 2), weights=(1, 0))), None),
    "short of a mixture": (lambda: (uniforms((0, 1), (3, 4)), aj.Uniform(0.0, 3.9)), None),
    "short of a foreign target": (lambda: (dx.Laplace(0.0, 1.0), aj.Uniform(-50.0, 50.0)), None),
    "a foreign proposal": (lambda: (aj.Normal(9.0, 1.0), nd.HalfNormal(9.0)), None),
    "a shifted proposal": (lambda: (aj.Exponential(0.01), shifted()), None),
    "too few counts": (lambda: (nd.NegativeBinomial2(1.0, 2.0), aj.Binomial(40, 0.1)), None),
    "atoms": (lambda: (dx.ClippedNormal(0.0, 1.0, -1.0, 1.0), aj.Normal(0.0, 1.0)), None),
}


@pytest.mark.parametrize("name", PROPOSALS)
@pytest.mark.one_in(2)
def test_a_proposal_must_cover_its_target(name):
    build, mean = PROPOSALS[name]
    estimate = aj.estimate(lambda _: 1.0 * aj.importance(*build()))
    if mean is None:
        with pytest.raises(aj.ParameterError, match="importance"):
            estimate(0.0, KEY)
    else:
        assert_mean(rows(lambda key: estimate(0.0, key), 30_000), mean)


BOUNDED = {
    "Uniform": lambda t: aj.Uniform(0.0, t),
    "Exponential": aj.Exponential,
    "Gamma": lambda t: aj.Gamma(t, t),
    "Beta": lambda t: aj.Beta(0.5, 0.5),
    "VonMises": lambda t: aj.VonMises(t, t),
    "Mixture": lambda t: aj.Mixture(two(t), aj.Gamma(two(t), 1.0)),
    "Truncated": lambda t: nd.TruncatedNormal(t, t, low=0.0, high=1.0),
}


@pytest.mark.parametrize("name", BOUNDED)
def test_outside_the_support(name):
    @jax.jit
    @jax.vmap
    def at(x):
        density = lambda t, x: as_distribution(BOUNDED[name](t)).log_density(x)
        cdf = lambda t, x: as_distribution(BOUNDED[name](t)).cdf(x)
        return [jax.value_and_grad(f, (0, 1))(0.3, x) for f in (density, cdf)]

    (log_density, slopes), (cdf, more) = at(jnp.array([-1e6, -4.0, 1e6]))
    assert (log_density[:2] == -np.inf).all() and list(cdf) == [0, 0, 1]
    assert np.isfinite([*slopes, *more]).all()


def test_the_cdf_of_a_student_t_has_a_slope_at_its_centre():
    d, x = aj.StudentT(3.0, 0.0, 1.0), jnp.array([0.0, 1e-5, 1e-2, -1.0, 30.0])
    np.testing.assert_allclose(jax.vmap(jax.grad(d.cdf))(x), jnp.exp(d.log_prob(x)), rtol=1e-4)


def test_the_log_prob_of_an_angle_repeats():
    for d in aj.VonMises(1.0, 2.0), aj.Mixture(two(0.3), aj.VonMises(jnp.arange(2.0), 2.0)):
        np.testing.assert_allclose(d.log_prob(5.0), d.log_prob(5 - 2 * np.pi), rtol=1e-5)
