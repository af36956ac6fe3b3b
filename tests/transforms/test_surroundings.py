"""The settings of JAX and of the process, which the library obeys and leaves as they were."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import optax
import pytest

import adev_jax as aj
from adev_jax.core.compat import MISCOMPILES_SUMS
from tests.truth import KEY


def test_the_import_leaves_the_environment_alone():
    code = "import os, jax; jax.devices(); was = dict(os.environ); import adev_jax\n"
    env = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    command = [sys.executable, "-Werror::RuntimeWarning", "-c", code + "assert was == os.environ"]
    assert subprocess.run(command, env=env).returncode == 0


@pytest.mark.skipif(not MISCOMPILES_SUMS, reason="This jaxlib has no faulty fusion.")
def test_the_faulty_fusion_is_off_only_beside_our_code():
    a, b = jnp.ones(512), jnp.ones((512, 512))
    sums = lambda a, b: (a[:, None] * b).sum(0)
    ours = lambda a, b: aj.estimate(lambda a, b: sums(a, b) + aj.uniform())(a, KEY, b)
    is_fused = lambda fn: "ynn" in jax.jit(fn).lower(a, b).compile().as_text()
    assert is_fused(sums) and not is_fused(ours)


def _mixed(t):
    x = aj.gamma_implicit(t, 1.0) + aj.sample(aj.Poisson(t)).astype(float)
    return (
        x + jnp.where(aj.sample(aj.Normal(t, 1.0)) > 1, 1.0, 0.0) + jnp.where(aj.flip_enum(t), t, 0)
    )


@pytest.mark.parametrize(
    "use",
    [
        lambda: aj.grad_estimate(_mixed, num_samples=4)(0.4, KEY),
        lambda: aj.minimize(_mixed, 0.4, KEY, optax.sgd(1e-3), steps=2, progress=False).theta,
        lambda: aj.simulate(_mixed)(0.4, KEY),
        lambda: str(aj.explain(_mixed, 0.4)),
        lambda: aj.log_evidence(lambda p: jnp.where(aj.sample(aj.Bernoulli(p)), 0.0, -1.0), 0.4),
    ],
    ids=["grad_estimate", "minimize", "simulate", "explain", "log_evidence"],
)
@pytest.mark.one_in(4)
def test_strict_promotion_changes_nothing(use):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        strict = use()
    assert strict == use()


def test_the_program_is_still_held_to_strict_promotion():
    with jax.numpy_dtype_promotion("strict"), pytest.raises(ValueError, match="promotion"):
        aj.grad_estimate(lambda p: p * jnp.ones((), int) * jnp.ones(()))(jnp.ones(()), KEY)


def test_a_symbolic_shape_is_refused():
    grad = jax.jit(aj.grad_estimate(lambda t, x: (aj.normal_reparam(t * x, 1.0) ** 2).sum()))
    x = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b"), jnp.float32)
    with pytest.raises(aj.UnsupportedError, match="symbolic shape"):
        jax.export.export(grad)(0.4, KEY, x)
