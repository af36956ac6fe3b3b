"""`tune`. Its timings are not tested: the models here differ by far more than those vary."""

import jax
import jax.numpy as jnp
import pytest
from jax import lax

import adev_jax as aj
from adev_jax.tools.tuning import candidates, pilot, search, tune
from tests.truth import KEY, assert_mean, assert_unbiased, rows


def strategies(loss):
    return [row[3] for row in aj.explain(loss, 0.3)._rows[1:]]


def step(total, p):
    return total + aj.sample(aj.Poisson(p)).sum(), None


def arrivals(p):
    """Every draw has the same effect, so a few reruns are far better than a score."""
    return lax.scan(step, 0, jnp.full((150, 2), p))[0] ** 2.0


@pytest.fixture
def two_candidates(monkeypatch):
    monkeypatch.setattr(tune, "CANDIDATES", [*candidates.CANDIDATES[:2], candidates.CANDIDATES[5]])


def test_it_fixes_the_best_choice_and_prints_it(two_candidates, capsys):
    tuned = aj.tune(arrivals, 0.3, KEY, budget=1000)
    assert "draw the Poisson with `aj.weak(d, 4)`" in capsys.readouterr().out
    assert strategies(tuned) == ["weak"] and strategies(arrivals) == ["leave_one_out"]
    assert_unbiased(tuned, 0.5, lambda p: 300 * p + (300 * p) ** 2, n=200)
    assert aj.simulate(tuned)(0.3, KEY) > 0


def test_reruns_that_only_seem_free_are_not_kept(monkeypatch, capsys):
    def measure(self, choices, seconds, lanes):
        cost = 8.0 if choices and lanes > 1 else 1.0
        return pilot.Figures(100, jnp.ones(1), 0.5 if choices else 1.0, cost)

    monkeypatch.setattr(search.Search, "_measure", measure)
    assert aj.tune(arrivals, 0.3, KEY, budget=1000) is arrivals
    assert "worse in bulk" in capsys.readouterr().out


def fixed(loss, source):
    plan = search.Search(loss, tune.Arguments(0.3, (), {}), KEY, {})
    [candidate] = [x for x in candidates.CANDIDATES if x.source == source]
    return candidates.with_choices(loss, dict.fromkeys(plan.places, candidate))


def test_a_second_derivative_chooses_again():
    value = aj.estimate(fixed(lambda p: aj.sample(aj.Poisson(p)) ** 2.0, "weak(d)"))
    assert_mean(rows(lambda key: jax.hessian(value)(2.0, key), 200_000), 2.0)


def test_the_choices_reach_calls_of_jax_random_and_inner_programs():
    def loss(p):
        flip = jax.random.bernoulli(aj.random_key(), p)
        return aj.expect(lambda: 3.0 * flip * aj.sample(aj.Poisson(p)))

    tuned = fixed(loss, "reinforce(d)")
    assert [x.strip() for x in strategies(tuned)].count("reinforce") == 2
    assert_unbiased(tuned, 0.3, lambda p: 3 * p**2)


@pytest.mark.filterwarnings("ignore:.*stop_gradient")
def test_a_draw_that_is_held_fixed_is_left_alone():
    loss = lambda t: t * lax.stop_gradient(aj.sample(aj.Normal(t, 1.0)))
    assert aj.tune(loss, 0.3, KEY, progress=False) is loss


def test_the_budget_ends_the_trials(capsys):
    assert aj.tune(arrivals, 0.3, KEY, budget=1e-9) is arrivals
    assert "The time ran out" in capsys.readouterr().out
    with pytest.raises(aj.ParameterError, match="budget"):
        aj.tune(arrivals, 0.3, KEY, budget=0)
