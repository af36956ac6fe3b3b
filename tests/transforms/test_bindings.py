"""A new call of a transform sees what the program reads now, and else reuses its trace."""

import gc
import weakref
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import optax
import pytest
from flax import nnx

import adev_jax as aj
from tests.truth import KEY

TARGET = 1.0


def _target():
    return TARGET


def _slope(loss):
    return float(aj.grad_estimate(loss)(0.5, KEY))


def test_a_global_that_a_helper_reads(monkeypatch):
    loss = lambda p: aj.flip_enum(p) * _target()
    assert _slope(loss) == 1
    monkeypatch.setitem(globals(), "TARGET", 3.0)
    assert _slope(loss) == 3


def test_a_closure_cell():
    scale = jnp.ones(())
    loss = lambda p: aj.flip_enum(p) * scale
    assert _slope(loss) == 1
    scale = scale + 2
    assert _slope(loss) == 3


@dataclass
class Model:
    scale: float

    def loss(self, p):
        return aj.flip_enum(p) * self.scale


def _of_a_dict():
    setting = {"scale": 1.0}
    return lambda p: aj.flip_enum(p) * setting["scale"], partial(setting.update, scale=3.0)


def _of_a_namespace():
    args = SimpleNamespace(scale=1.0)
    return lambda p: aj.flip_enum(p) * args.scale, partial(setattr, args, "scale", 3.0)


def _of_a_method():
    model = Model(1.0)
    return model.loss, partial(setattr, model, "scale", 3.0)


def _of_a_partial():
    scales = [1.0]
    return partial(lambda xs, p: aj.flip_enum(p) * sum(xs), scales), partial(scales.append, 2.0)


def _of_a_whole_dict():
    scales = {"a": 1.0, "b": 0.0}
    loss = lambda p: aj.flip_enum(p) * scales["a"] * sum(scales.values())
    return loss, partial(scales.update, b=2.0)


def _of_slots():
    @dataclass(slots=True)
    class Setting:
        scale: float

    setting = Setting(1.0)
    return lambda p: aj.flip_enum(p) * setting.scale, partial(setattr, setting, "scale", 3.0)


def _of_a_constructor():
    scales = [1.0]

    class Built:
        def __init__(self):
            self.scale = sum(scales)

    return lambda p: aj.flip_enum(p) * Built().scale, partial(scales.append, 2.0)


def _of_a_custom_derivative():
    scales = [1.0]
    scaled = jax.custom_jvp(lambda x: x * sum(scales))
    scaled.defjvps(lambda dx, y, x: dx * sum(scales))
    return scaled, partial(scales.append, 2.0)


def _of_an_nnx_layer():
    layer = nnx.Linear(1, 1, kernel_init=nnx.initializers.ones, rngs=nnx.Rngs(0))
    loss = lambda p: aj.flip_enum(p) * layer(jnp.ones(1))[0]
    return loss, partial(nnx.update, layer, {"bias": jnp.full(1, 2.0)})


def _of_an_own_variable():
    variable = type("Scale", (nnx.Variable,), {})(jnp.ones(()))
    return lambda p: aj.flip_enum(p) * variable[...], partial(variable.__setitem__, ..., 3.0)


@pytest.mark.parametrize("build", [x for name, x in globals().items() if name.startswith("_of_")])
def test_a_setting_that_is_changed_in_place(build):
    loss, change = build()
    assert _slope(loss) == 1
    change()
    assert _slope(loss) == 3


def test_a_program_that_counts_its_own_traces_is_traced_once():
    traces = []

    def loss(p):
        traces.append(1)
        return aj.flip_enum(p) * 1.0

    _slope(loss)
    count = len(traces)
    assert _slope(loss) == _slope(loss) == 1 and len(traces) == count


def test_a_global_that_is_only_named_like_an_attribute(monkeypatch):
    traces = []
    loss = lambda p: traces.append(1) or (aj.flip_enum(p) * 1.0).mean()
    _slope(loss)
    count = len(traces)
    monkeypatch.setitem(globals(), "mean", 0.3)
    assert _slope(loss) == 1 and len(traces) == count


def test_an_entry_that_the_program_does_not_read():
    traces, state = [], {"scale": 1.0, "step": 0}
    loss = lambda p: traces.append(1) or aj.flip_enum(p) * state["scale"]
    _slope(loss)
    count, state["step"] = len(traces), 1
    assert _slope(loss) == 1 and len(traces) == count


def test_the_cache_lets_a_program_die():
    loss = lambda p: aj.flip_enum(p) * 1.0
    _slope(loss)
    alive = weakref.ref(loss)
    del loss
    gc.collect()
    assert alive() is None


def test_a_tool_sees_even_a_change_that_a_transform_cannot():
    table = bytearray([1])
    loss = lambda m: (m - table[0]) ** 2
    fit = lambda: aj.minimize(loss, 0.0, KEY, optax.sgd(0.5), steps=1, progress=False).theta
    assert fit() == 1
    table[0] = 5
    assert fit() == 5
