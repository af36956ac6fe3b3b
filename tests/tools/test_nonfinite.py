"""`diagnose` names the line that makes an estimate not finite. That line ends with `# here`."""

import jax
import jax.numpy as jnp
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY


def normal(t):
    return aj.normal_reparam(t, 1.0)


def elbo(t):
    q = aj.Dirichlet(jnp.full(3, t / 10))
    x = aj.sample(q)
    entropy = -q.log_prob(x)  # here
    return -entropy - 3 * x[0]


def scored_gamma(t):
    x = aj.reinforce(aj.Gamma(t / 20, 1.0))
    return jnp.log(x * t)  # here


def past_a_mask(t):
    x = normal(t)
    masked = jnp.where(aj.flip_reinforce(0.0), jnp.log(-jnp.ones(())), 0.0)
    vanished = jnp.exp(jnp.log(jnp.zeros(())))
    late = jnp.sqrt(x)  # here
    return masked + vanished + jnp.log(late - 9)


def past_an_element_that_is_dropped(t):
    x = jnp.log(jnp.array([0.0, 1.0, 2.0])) + normal(t)
    y = x + jnp.exp(jnp.array([0.0, 0.0, 100.0]))  # here
    return jnp.cumsum(y[::-1])[1]


def only_in_the_derivative(t):
    x = jnp.maximum(normal(t), 0.0)
    root = jnp.sqrt(x)  # here
    return 2 * root


def masked_only_in_the_value(t):
    x = aj.normal_reinforce(0.0, 1.0)
    root = jnp.sqrt(x * t)  # here
    return jnp.where(x > 0, root, 0.0)


def only_in_the_value(t):
    offset = jnp.log(1.0 * aj.flip_reinforce(0.5))  # here
    return t + offset


def in_a_scan(t):
    def step(x, i):
        x = jnp.tanh(x) + normal(t)
        return x, x / (i - 3)  # here

    return lax.scan(step, 0.0, jnp.arange(6.0))[1].sum()


def in_the_derivative_of_a_scan(t):
    def step(x, i):
        x = x + jnp.sqrt(t * i)  # here
        return jnp.sin(x) + normal(t), None

    return lax.scan(step, 0.0, jnp.arange(6.0))[0]


def in_a_cond(t):
    def taken(x):
        return jnp.log(x)  # here

    x = lax.cond(aj.flip_reinforce(0.0 * t + 1e-9), lambda: jnp.log(-t), lambda: normal(t))
    return lax.cond(t == t, taken, lambda x: x / 0, x)


def in_the_lanes_of_a_while_loop(t):
    def step(s):
        x = s[1] + normal(t)
        return s[0] - 1, jnp.exp(9 * x)  # here

    lane = lambda n: lax.while_loop(lambda s: s[0] > 0, step, (n, 0.0))[1]
    return jax.vmap(lane)(jnp.array([1, 3])).sum()


def in_the_sweep_of_a_while_loop(t):
    def step(s):
        return s[0] - 1, jnp.sqrt(s[1] - t)  # here

    return lax.while_loop(lambda s: s[0] > 0, step, (1, jnp.full(20, t)))[1].sum()


def in_an_expectation(t):
    def inner():
        k = aj.flip_enum(t)
        aj.add_cost(t / k)  # here

    return aj.expect(inner) * 2


def in_a_rerun(t):
    k = aj.weak(aj.Bernoulli(t * 1e-6))
    return jnp.log(1.0 - k)  # here


def in_a_constant(t):
    x = normal(t)
    return x * jnp.array([1.0, jnp.nan])[aj.flip_reinforce(0.5).astype(int)]  # here


def outside_a_domain(t):
    scale = 1.5 + normal(t)
    return aj.normal_reparam(0.0, scale)  # here


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (elbo, ["The value first", "`log_prob`", "log(0) = -inf", "Dirichlet", "closed form"]),
        (scored_gamma, ["log(0) = -inf", "the Gamma at"]),
        (past_a_mask, ["sqrt(-", "inside the domain"]),
        (past_an_element_that_is_dropped, ["exp(", "overflows float32"]),
        (only_in_the_derivative, ["The value is finite", "`sqrt`", "infinite slope"]),
        (masked_only_in_the_value, ["The value is finite", "mask its input"]),
        (only_in_the_value, ["log(0)"]),
        (in_a_scan, ["div("]),
        (in_the_derivative_of_a_scan, ["The value is finite"]),
        (in_a_cond, ["log(-"]),
        (in_the_lanes_of_a_while_loop, ["exp("]),
        (in_the_sweep_of_a_while_loop, ["The value is finite", "`sqrt`"]),
        (in_an_expectation, ["div(0.5, 0)"]),
        (in_a_rerun, ["The value is finite", "log(0)"]),
        (in_a_constant, ["brings in nan"]),
        (outside_a_domain, ["scale of Normal"]),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
@pytest.mark.one_in(5)
def test_diagnose_names_the_line(loss, words):
    report = aj.diagnose(loss, 0.5, KEY, num_samples=500)
    lines = str(report).splitlines()
    first = next(i for i, line in enumerate(lines) if __file__ in line)
    assert not report.ok and lines[first + 1].endswith("# here"), report
    assert all(word in str(report) for word in words), report
