"""The oracle against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.random_programs import syntax as s
from tests.random_programs.expressions import THETAS, apply
from tests.random_programs.oracle import Oracle, sampled_truths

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


def test_a_product_of_estimators_is_a_product_of_means():
    e = s.Name(4, ())
    inner = s.Expect(e, s.Block((normal("reparam"),), (X,)))
    assert_truth(program(inner, result=apply("multiply", e, e)), MEAN**2, 2 * MEAN, 2)
