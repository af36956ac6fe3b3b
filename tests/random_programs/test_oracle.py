"""The oracle against closed forms, and against plain simulation."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import adev_jax as aj
from tests.random_programs import syntax as s
from tests.random_programs.expressions import THETAS, apply
from tests.random_programs.generator import Recipe, generate
from tests.random_programs.oracle import Oracle, sampled_truths
from tests.random_programs.pivots import shifted, times
from tests.random_programs.thresholds import STATEMENTS
from tests.random_programs.translation import as_loss
from tests.truth import assert_mean, rows

A = THETAS[0]
MEAN, ZERO, X = s.THETA[0], s.Constant((0.0,), ()), s.Name(3, ())
SQUARE = apply("multiply", X, X)


def program(*statements, result=ZERO):
    """Its truth is the mean and the first two derivatives in `A`."""
    return s.Program(s.Block(statements, (result,)), mode="forward over forward")


def normal(strategy, *cuts):
    """`X` has the mean `A` and the standard deviation 0.5."""
    return s.Draw(X, strategy, "normal", A, ZERO, cuts=cuts)


def assert_truth(program, *expected):
    oracle = Oracle(program)
    assert (np.abs(oracle.truth - expected) <= oracle.error).all(), oracle.truth
    assert oracle.error.max() < 3e-3


def test_the_curvature_of_a_kink():
    kinked, z = program(normal("reparam", ZERO), result=apply("relu", X)), 2 * MEAN
    expected = z * norm.cdf(z) + norm.pdf(z), 2 * norm.cdf(z), 4 * norm.pdf(z)
    assert_truth(kinked, *expected)
    rows = sampled_truths(kinked, 0, 20_000)
    assert (np.abs(rows.mean(0) - expected) < 5 * rows.std(0) / np.sqrt(len(rows))).all()


@pytest.mark.parametrize(
    ("strategy", "slopes"), [("reparam", (MEAN, 0)), ("reinforce", (2 * MEAN, 2))]
)
def test_holding_cuts_a_path_but_not_a_score(strategy, slopes):
    held = program(normal(strategy), result=apply("multiply", X, apply("hold", X)))
    assert_truth(held, MEAN**2 + 0.25, *slopes)


@pytest.mark.parametrize(
    ("strategy", "slopes"), [("reparam", (2 * MEAN, 2)), ("reinforce", (0, 0))]
)
def test_a_cost_without_credit_has_a_path_but_no_score(strategy, slopes):
    assert_truth(program(normal(strategy), s.Cost(SQUARE, credit=False)), MEAN**2 + 0.25, *slopes)


def test_a_threshold_that_moves_against_its_draw():
    level = times(A, -1.0)
    step, z = program(normal("sample", level), result=apply("above", X, level)), 4 * MEAN
    assert_truth(step, norm.cdf(z), 4 * norm.pdf(z), -16 * z * norm.pdf(z))


def test_two_roots_of_a_uniform():
    """`P(|U - 0.5| < A) = 2 A`."""
    roots = tuple(shifted(times(A, side), 0.5) for side in (-1.0, 1.0))
    inside = apply("below", apply("abs", shifted(X, -0.5)), A)
    draw = s.Draw(X, "uniform", "unit", A, ZERO, cuts=roots)
    assert_truth(program(draw, result=inside), 2 * MEAN, 2, 0)


def test_the_larger_of_two_draws():
    pair, z = s.Name(3, (2,)), MEAN * np.sqrt(2)
    means = apply("multiply", s.Constant((0.0, 1.0), (2,)), apply("broadcast", A, params=(0, (2,))))
    draw = s.Draw(pair, "sample", "normal", means, s.Constant((0.0, 0.0), (2,)), ranked=True)
    winner = program(draw, result=apply("argmax", pair, shape=()))
    assert_truth(winner, norm.cdf(z), np.sqrt(2) * norm.pdf(z), -2 * z * norm.pdf(z))


@pytest.mark.parametrize("statement", dict.fromkeys(STATEMENTS), ids=lambda f: f.__name__)
@pytest.mark.one_in(3)
def test_no_root_of_a_threshold_is_missed(statement):
    """A difference of simulated values on common noise knows nothing of roots."""
    program = generate(statement.__name__, Recipe("forward", opening=(statement,)))
    value, step = aj.estimate(as_loss(program)), 0.03
    points = s.THETA + step * np.outer([1, -1], program.direction)
    both = rows(lambda key: jax.vmap(lambda theta: value(tuple(theta), key))(points), 200_000)
    assert_mean((both[:, :1] - both[:, 1:]) / (2 * step), Oracle(program).truth[1:], 0.15)


def test_a_product_of_estimators_is_a_product_of_means():
    e = s.Name(4, ())
    inner = s.Expect(e, s.Block((normal("reparam"),), (X,)))
    assert_truth(program(inner, result=apply("multiply", e, e)), MEAN**2, 2 * MEAN, 2)
