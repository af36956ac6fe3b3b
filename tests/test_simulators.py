"""Other people's simulators, untouched, against central differences of their own runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adev_jax as aj
from tests.truth import Z, rows

pytestmark = pytest.mark.filterwarnings("ignore:.*is experimental:FutureWarning")


def agrees_with_differences(simulator, theta, step=0.05, n=40_000, samples=16):
    """In the log of each parameter. Both sides of a difference have one key."""
    at = lambda shift, key: simulator(jnp.asarray(theta) * jnp.exp(shift), key)
    zero, shifts = jnp.zeros(len(theta)), step * jnp.eye(len(theta))
    sides = jax.vmap(at, (0, None))
    slopes = rows(
        lambda key: (
            jnp.subtract(*sides(jnp.vstack([shifts, -shifts]), key).reshape(2, -1)) / (2 * step)
        ),
        n,
    )
    grad = aj.grad_estimate(lambda shift: at(shift, aj.random_key()), num_samples=samples)
    ours = rows(lambda key: grad(zero, key), n // samples)
    margin = Z * np.hypot(*(x.std(0) / np.sqrt(len(x)) for x in (slopes, ours)))
    assert (np.abs(ours.mean(0) - slopes.mean(0)) < margin).all(), (ours.mean(0), slopes.mean(0))
    assert margin.max() < 0.25 * np.abs(slopes.mean(0)).max()


def birth_and_death(solver, solve="stochsimsolve", **options):
    stx = pytest.importorskip("stochastix")

    def simulator(rates, key):
        birth, death = (stx.kinetics.MassAction(k) for k in rates)
        network = stx.ReactionNetwork(
            [stx.Reaction("0 -> X", birth), stx.Reaction("X -> 0", death)]
        )
        method = getattr(stx, solver)(**options)
        return getattr(stx, solve)(
            key, network, jnp.zeros(1), T=1.0, max_steps=20, solver=method
        ).x[-1, 0]

    return simulator


@pytest.mark.parametrize(
    "method", [("DirectMethod",), ("FirstReactionMethod",), ("DirectMethod", "faststochsimsolve")]
)
@pytest.mark.one_in(3)
def test_stochastix(method):
    agrees_with_differences(birth_and_death(*method), [3.0, 1.0])


@pytest.mark.slow
def test_stochastix_under_vmap():
    one = birth_and_death("DirectMethod")
    several = lambda rates, key: jax.vmap(one, (None, 0))(rates, jax.random.split(key, 2)).mean()
    agrees_with_differences(several, [3.0, 1.0], n=20_000)


@pytest.mark.parametrize("method", ["step_gillespie", "step_poisson"])
@pytest.mark.slow
def test_jsmfsb(method):
    jsmfsb = pytest.importorskip("jsmfsb")

    def infected(rates, key):
        model = jsmfsb.models.sir(rates)
        step = model.step_poisson(0.1) if method == "step_poisson" else model.step_gillespie()
        return step(key, model.m, 0.0, 2.0)[1]

    agrees_with_differences(infected, [0.0015, 0.1])


@pytest.mark.slow
def test_crn_jax():
    crn = pytest.importorskip("crn_jax")
    from crn_jax.models import negative_autoregulation as model

    def proteins(theta, key):
        rates = model.propensities_fn(model.Params(beta_1=theta[0], K=theta[1], delta=0.5))
        start = crn.types.State(jnp.array(0.0), jnp.ones(1), jnp.array(jnp.inf))
        steps = dict(timestep=0.5, n_steps=3, compute_propensities_fn=rates)
        path = crn.gillespie.simulate_trajectory(
            key, start, **steps, apply_reaction_fn=model.apply_reaction
        )
        return path.x[-1, 0]

    agrees_with_differences(proteins, [4.0, 3.0])
