"""Meshes, `shard_map`, several processes, and other platforms. There are 8 host devices."""

import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import adev_jax as aj
from benchmarks.workloads import coin, mixture, particles, vae, walk
from examples import vae as model
from tests.truth import KEY, assert_mean

AXIS_TYPES = pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit], ids=str)


def _mesh(kind, shape=(8,)):
    return jax.make_mesh(shape, ("x", "y")[: len(shape)], (kind,) * len(shape))


def squared_total(p):
    step = lambda s, _: (s + aj.flip_reinforce(p) + aj.weak(aj.Bernoulli(p)), None)
    return lax.scan(step, 0.0, length=2)[0] ** 2


def slope(p):
    return jax.grad(lambda p: 4 * p + 12 * p**2)(p)


@pytest.mark.parametrize(
    ("kind", "options", "context"),
    [
        (AxisType.Auto, {}, False),
        (AxisType.Explicit, {}, True),
        (AxisType.Explicit, {"noise": "sobol"}, False),
        (AxisType.Auto, {"batch_size": 1000}, True),
    ],
)
@pytest.mark.one_in(2)
def test_a_mesh_spreads_the_samples(kind, options, context):
    mesh, runs = _mesh(kind, (4, 2)), options.get("batch_size", 4000)
    with jax.set_mesh(mesh) if context else nullcontext():
        grad = aj.grad_estimate(squared_total, num_samples=4000, mesh=mesh, **options)
        keys = list(map(jax.random.key, range(20)))
        executable = jax.jit(grad).lower(0.3, keys[0]).compile()
        assert_mean(np.array([[float(executable(0.3, key))] for key in keys]), slope(0.3))
    hlo = executable.as_text()
    assert re.search(rf"[\[,]{runs // 8}[\],]", hlo)
    assert not re.search(rf"\w\[(\d+,)*{runs}(,\d+)*\]", hlo)


def test_a_mesh_does_not_change_the_distribution():
    def spread(**options):
        grad = aj.grad_estimate(coin.loss, num_samples=12, **options)
        return np.var([grad(0.3, key) for key in jax.random.split(KEY, 1000)])

    assert abs(np.log(spread(mesh=_mesh(AxisType.Auto)) / spread())) < 5 * np.sqrt(4 / 1000)


@AXIS_TYPES
@pytest.mark.parametrize("with_mesh", [False, True])
def test_sharded_parameters_and_data_stay_sharded(kind, with_mesh):
    mesh = _mesh(kind)
    sharding = NamedSharding(mesh, P("x"))
    p, x = jax.device_put((jnp.full(16, 0.5), jnp.linspace(1, 2, 16)), sharding)
    loss = lambda p, x: (x * aj.flip_reinforce(p)).sum()
    grad = aj.grad_estimate(loss, num_samples=8000, mesh=mesh if with_mesh else None)(p, KEY, x)
    assert grad.sharding.is_equivalent_to(sharding, 1)
    np.testing.assert_allclose(grad, x, rtol=5 / 8000**0.5)


@AXIS_TYPES
@pytest.mark.parametrize("jit", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_inside_shard_map(kind, jit):
    mesh = _mesh(kind)

    @jax.shard_map(mesh=mesh, in_specs=(P(), P("x"), P("x")), out_specs=(P("x"), P()))
    def each(p, keys, x):
        loss = lambda p: x[0] * squared_total(p)
        own = aj.grad_estimate(loss, num_samples=2000)(p, keys[0])
        mean = lambda p: lax.pmean(aj.estimate(loss, num_samples=2000)(p, keys[0]), "x")
        return own[None], jax.grad(mean)(p)

    inputs = jax.device_put((jax.random.split(KEY, 8), jnp.ones(8)), NamedSharding(mesh, P("x")))
    own, mean = jit(each)(0.3, *inputs)
    assert_mean(np.asarray(own)[:, None], slope(0.3))
    np.testing.assert_allclose(mean, np.mean(own), rtol=1e-4)


@pytest.mark.slow
def test_two_processes():
    command = [sys.executable, "-m", "examples.distributed"]
    root = Path(__file__).parents[2]
    out = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=200, check=True)
    estimates = [float(x) for x in re.findall(r"process \d: (\S+) on 2 devices", out.stdout)]
    assert estimates == pytest.approx([-0.2, -0.2], abs=5 * 0.4e-3)


def _vae():
    return model.negative_elbo, model.init(KEY), jnp.ones((100, 784))


WORKLOADS = {
    "coin": lambda: (coin.loss, 0.3),
    "walk": lambda: (walk.loss, 200.0, aj.reinforce),
    "weak walk": lambda: (walk.loss, 200.0, aj.weak),
    "vae": _vae,
    "gaussian vae": lambda: (vae.gaussian_loss, vae.initial(gaussian=True), jnp.ones((100, 784))),
    "mixture": lambda: (mixture.loss, (jnp.zeros(10), jnp.zeros(10)), jnp.zeros(10_000)),
    "particles": lambda: (particles.loss, 1.0, jnp.zeros(100)),
}


@pytest.mark.parametrize("name", WORKLOADS)
def test_lowers_for_cuda_and_tpu_without_a_callback(name):
    loss, theta, *args = WORKLOADS[name]()
    grad = jax.jit(lambda theta, key: aj.grad_estimate(loss, num_samples=2)(theta, key, *args))
    exported = jax.export.export(grad, platforms=("cuda", "tpu"))(theta, KEY)
    assert exported.platforms == ("cuda", "tpu")
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv)", exported.mlir_module())


def _scratch(fn, *args):
    return jax.jit(fn).lower(*args).compile().memory_analysis().temp_size_in_bytes


def test_batch_size_bounds_memory():
    grad = aj.grad_estimate(coin.loss, num_samples=10**8, batch_size=10**6)
    assert _scratch(grad, 0.3, KEY) < 10**8


def test_a_noise_block_is_bounded():
    loss = lambda p: lax.scan(lambda s, _: (s + aj.uniform(10**4).sum(), None), p, length=10**4)[0]
    assert _scratch(aj.estimate(loss, num_samples=100), 0.3, KEY) < 10**8


def test_sums_of_broadcast_products_compile_correctly():
    x, w = np.random.default_rng(0).random((40_000, 2), np.float32), np.float32([1, 2])
    f = lambda xp, x, w: (xp.broadcast_to(x[:, :, None], (40_000, 2, 2)) * w[:, None]).sum(1)
    ours = jax.jit(aj.estimate(lambda x, w: f(jnp, x, w)))
    np.testing.assert_allclose(ours(x, KEY, w), f(np, x, w), rtol=1e-5)
