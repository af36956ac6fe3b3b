"""These fail when a release of JAX or NumPyro changes the form of a sampler."""

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import numpyro.distributions as dist
import pytest
from jax import lax

import adev_jax as aj
from adev_jax.analysis.keys.samplers import samplers
from adev_jax.core.closure import trace
from adev_jax.core.compat import at_traceback, current_traceback

CALLS = {
    "bernoulli": ("uniform", lambda k, p: jr.bernoulli(k, p)),
    "beta": ("beta", lambda k, p: jr.beta(k, p, 2.0)),
    "binomial": ("binomial", lambda k, p: jr.binomial(k, 7, p)),
    "categorical": ("gumbel", lambda k, p: jr.categorical(k, p)),
    "choice": ("choice", lambda k, p: jr.choice(k, 3, p=p)),
    "dirichlet": ("dirichlet", lambda k, p: jr.dirichlet(k, p)),
    "exponential": ("exponential", lambda k, p: jr.exponential(k)),
    "gamma": ("gamma", lambda k, p: jr.gamma(k, p)),
    "geometric": ("geometric", lambda k, p: jr.geometric(k, p)),
    "gumbel": ("gumbel", lambda k, p: jr.gumbel(k)),
    "laplace": ("laplace", lambda k, p: jr.laplace(k)),
    "loggamma": ("loggamma", lambda k, p: jr.loggamma(k, p)),
    "logistic": ("logistic", lambda k, p: jr.logistic(k)),
    "multinomial": ("binomial", lambda k, p: jr.multinomial(k, 7, p)),
    "normal": ("normal", lambda k, p: jr.normal(k)),
    "poisson": ("poisson", lambda k, p: jr.poisson(k, p)),
    "uniform": ("uniform", lambda k, p: jr.uniform(k, (3,), maxval=p)),
    "NumPyro's binomial": ("binomial", lambda k, p: dist.Binomial(7, p).sample(k)),
    "NumPyro's categorical": ("choice", lambda k, p: dist.Categorical(p).sample(k)),
}


def found(fn, *shape):
    return samplers(trace(lambda p: fn(aj.random_key(), p), jnp.full(shape, 0.3))[0])


def in_a_mapped_scan(call):
    def rollout(key, p):
        return lax.scan(lambda _, k: (None, call(k, p)), None, jr.split(key, 4))[1]

    return lambda key, p: jax.vmap(rollout, (0, 1))(jr.split(key, 2), p)


@pytest.mark.parametrize("name", CALLS)
def test_each_form_is_recognised(name):
    family, call = CALLS[name]
    for sampler in (*found(call, 3), *found(in_a_mapped_scan(call), 3, 2)):
        assert (sampler.family, sampler.shares_noise) == (family, False)
        assert sampler.source.line.file == __file__
    assert len(found(call, 3)) == len(found(in_a_mapped_scan(call), 3, 2)) == 1


@pytest.mark.parametrize("name", ["beta", "binomial", "choice", "gamma", "poisson", "uniform"])
def test_lanes_that_share_a_key_share_their_noise(name):
    (sampler,) = found(jax.vmap(CALLS[name][1], (None, 0)), 2, 3)
    assert sampler.shares_noise


@pytest.mark.parametrize("axes", [(0, 0), (1, 0), (2, 1), (0, 1)])
@pytest.mark.one_in(2)
def test_a_parameter_is_laid_along_the_result_whatever_axes_are_mapped(axes):
    """At these rates a count is close to its rate, and all axes have one length."""

    def counts(key, rates):
        inner = jax.vmap(jr.poisson, (0, axes[1]))
        return jax.vmap(inner, (1, axes[0]))(jr.split(key, (3, 3)), rates)

    rates = 1e4 * 2.0 ** np.random.default_rng(0).uniform(0, 8, (3, 3, 3))
    block = trace(lambda p: counts(aj.random_key(), p), rates)[0]
    (sampler,) = samplers(block)
    (rate,) = sampler.parameters
    loss = lambda p: 1.0 * counts(aj.random_key(), p)
    mean = aj.estimate(loss)(jnp.asarray(rates), jr.key(0))
    assert rate.shape == (3, 3, 3)
    np.testing.assert_allclose(mean, counts(jr.key(0), rates), rtol=0.1)


def test_a_users_function_of_the_same_name_is_no_sampler():
    @jax.jit
    def _gumbel(key):
        return jr.bits(key) / 2.0**32

    assert not found(lambda key, p: _gumbel(key))


def test_a_trace_that_was_cached_under_another_traceback_is_recognised():
    call = lambda key, p: jr.uniform(key, (7, 11))
    with at_traceback(current_traceback()):
        jax.eval_shape(call, jr.key(0), 0.3)
    assert [x.family for x in found(call)] == ["uniform"]
