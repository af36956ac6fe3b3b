"""`explain`, `diagnose` and `assert_unbiased`."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY


def test_explain():
    def loss(p):
        step = lambda x, _: (x + aj.flip_reinforce(p), x**2)
        return lax.scan(step, jnp.zeros(4), length=5)[1].sum() + aj.expect(aj.flip_enum, p[0])

    report = aj.explain(loss, jnp.full(4, 0.5))
    line = f"test_tools.py:{loss.__code__.co_firstlineno + 1}"
    cells = [cell.strip() for cell in str(report).splitlines()[3].split("  ") if cell]
    credit = "1 term along axis 0 from its step on (of 1)"
    assert cells == [line, "Bernoulli", "(4,) in 5 steps", "reinforce", credit, "1"]
    assert str(report).splitlines()[-1].split()[1:4] == ["Bernoulli", "()", "enum"]
    assert report._repr_html_().count("<tr>") == 4


@pytest.mark.parametrize(
    "loss",
    [
        lambda t: jnp.sin(40 * t),
        lambda t: 100.0 * aj.flip_reinforce(t / 50),
        lambda t: jnp.exp(aj.normal_reinforce(t, 1.0)),
        lambda t: 1.0 * aj.flip_reinforce(t + 0.49),
        lambda t: 1e4 + t * aj.flip_enum(t),
    ],
)
def test_diagnose_raises_no_false_alarm(loss):
    assert aj.diagnose(loss, 0.5, KEY).ok


@pytest.mark.parametrize(
    ("loss", "finding"),
    [
        (lambda t: jnp.sqrt(aj.normal_reparam(t, 1.0)), "not finite"),
        (lambda t: t * aj.reparam(aj.StudentT(1.0, 0.0, 1.0)), "too heavy"),
        (lambda t: aj.assume_smooth(jnp.floor)(aj.normal_reparam(t, 1.0)), "finite differences"),
    ],
)
def test_diagnose_finds(loss, finding):
    report = aj.diagnose(loss, 0.5, KEY)
    assert not report.ok and finding in str(report)


def test_diagnose_reports_in_the_shape_of_theta():
    loss = lambda t, scale: (aj.normal_reparam(t["mu"], scale) ** 2).sum()
    report = aj.diagnose(loss, {"mu": jnp.linspace(0, 1, 30), "n": 3}, KEY, 1.0)
    np.testing.assert_allclose(report.stderr["mu"], 0.02, rtol=0.05)
    np.testing.assert_allclose(report.mean["mu"], jnp.linspace(0, 2, 30), atol=5 * 0.02)
    assert report.ok and report.mean["n"] is None and "theta['mu'][" in str(report)


def test_assert_unbiased():
    loss = lambda t, scale: aj.normal_reinforce(t, scale)
    aj.testing.assert_unbiased(loss, 0.0, 1.0, 1.0)
    with pytest.raises(AssertionError, match="is biased"):
        aj.testing.assert_unbiased(loss, 0.0, 1.1, 1.0)
    with pytest.raises(AssertionError, match="Too little power"):
        aj.testing.assert_unbiased(loss, 0.0, 1.0, 1.0, num_samples=20)


def test_diagnose_finds_a_fixed_key():
    report = aj.diagnose(lambda t: aj.Normal(t, 1.0).sample(KEY) ** 2, 0.3, KEY, num_samples=100)
    assert not report.ok and "fixed key" in str(report)
