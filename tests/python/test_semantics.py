"""Decorated functions mean what they did, on Python values and on traced ones."""

import collections
import contextlib
import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.python.programs import define


class Point(NamedTuple):
    x: float
    y: float


def int_or_float(x):
    y: float = 1
    if x > 1:
        y = 2.5
    return y


def unread_variables(x):
    if x > 1:
        scratch, shape = x * 2, "square"
        x = scratch + len(shape)
    else:
        shape = jnp.ones(3)
    return x


def static_values_stay_static(x):
    if x == 0:
        return 0.0
    for _ in range(2):
        size = 3
        if x == 1:
            return 1.0
    name = "sum" if x > 2 else "SUM".lower()
    return getattr(jnp.ones(size), name)()


def containers(x):
    state = {"z": Point(x, 1), "a": [2]} if x > 1 else {"z": Point(0.5, x), "a": [x]}
    state["b"] = 7
    first, *_ = state.values()
    return first.x + 10 * first.y + state["a"][0]


def search(x):
    for i, size in enumerate([1, 2, 3]):
        if size * size > 3 * x:
            found = i
            break
    else:
        found = -1
    return found


def set_at_the_break(x):
    while True:
        x = x + 1
        if x % 3 == 0:
            last = x * 0.5
            break
    return last


def carry_widens(x):
    a = b = c = 0
    for _ in range(x):
        a, b, c = b, c, c + 0.5
    return a


def defaults_and_guards(x, scale=None, *, model=None):
    if x > 1 and model is not None:
        return model.missing
    return (x or 9) * (scale or 2)


def closure_assigns(x):
    total = 0

    def add(y):
        nonlocal total
        if y > 2:
            return
        total += y

    if x > 0:
        add(x)
    return total


def scan_body(x):
    def step(carry, y):
        if y < carry:
            return carry - y, 1.0
        return carry, 0.5

    carry, ys = lax.scan(step, x, jnp.arange(3))
    return carry + ys.sum()


def local_mutation(x):
    if x > 1:
        parts = []
        for i in range(3):
            parts.append(x * i)
        x = sum(parts)
    return x


def with_and_try(x):
    with jax.named_scope("scope"):
        if x == 1:
            return 10
    try:
        if x == 2:
            return 20
    except KeyError:
        x = 0
    if x > 2:
        try:
            x = {}["missing"]
        except KeyError:
            assert jnp.ndim(x) == 0
            x += 1
    return x


def finally_reads(x):
    total = 0

    def inner():
        nonlocal total
        y = 0
        try:
            if x > 1:
                y = 1
                return 5
            y = 2
            return 6
        finally:
            total = y

    return inner() + 10 * total


def return_from_a_count_in_an_arm(x):
    if x > 0:
        for i in range(x - 1, x + 2):
            if i % 4 == 0:
                return i
    return -1


def guarded_loops(x):
    if x == 0:
        return -1
    steps = 0
    while x > 0:
        y = 0
        while y < 6:
            y, steps = y + x, steps + 1
        x -= 1
    return steps


def comprehensions(x):
    pick = lambda y: z if (z := y + 1) > 2 and x else -z
    return sum([pick(i) if i < x else 0 for i in range(3)]) + sum(i or x for i in range(2))


def shadowed_by_a_comprehension(x):
    i = [1, 2]
    if x > 0:
        i = [sum([i if x > i else -i for i in i]), i[0]]
    return i[0] + 10 * i[1]


def matches(x, mode="double"):
    match mode:
        case "double" if mode:
            if x > 2:
                return 2 * x
        case _:
            return 0
    return x


def known_identities(x, missing=Ellipsis):
    a, b = [x], [x]
    y = z = 1 if x > 1 else 2
    match [True, x > 1]:
        case [False, _]:
            return 0
        case [True, _] if a is not b and y is z is not missing:
            return y


def order_of_a_defaultdict(x):
    table = collections.defaultdict(int, z=1, a=2)
    if x > 1:
        table = collections.defaultdict(int, z=3, a=4)
    return next(iter(table.values()))


def dropped_values_and_defaults(x):
    total = 0

    def add(y=1 if x > 3 else 10, *, z=x > 2 and x):
        nonlocal total
        total += y + z

    x > 1 and add()
    x > 2 or x == 0 or add(100)
    add(1000) if x else "nothing"
    return (lambda y=not x: total + y)()


def mutation_after_a_known_exit(x, sizes=(1, 2)):
    for i in range(2):
        if x == i:
            return -1
    parts = [x]
    for size in sizes:
        if size > 5:
            return 0
    parts.append(2)
    return sum(parts)


@pytest.mark.parametrize(
    "plain",
    [
        int_or_float, unread_variables, static_values_stay_static, containers, search,
        set_at_the_break, carry_widens, defaults_and_guards, closure_assigns, scan_body,
        local_mutation, with_and_try, finally_reads, return_from_a_count_in_an_arm, comprehensions,
        guarded_loops, shadowed_by_a_comprehension, matches, known_identities,
        order_of_a_defaultdict, dropped_values_and_defaults, mutation_after_a_known_exit,
    ],
)  # fmt: skip
def test_agrees_with_python(plain):
    decorated = aj.branching(plain)
    xs = range(5)
    with jax.disable_jit():
        truth = [plain(x) for x in xs]
        np.testing.assert_array_equal([decorated(x) for x in xs], truth)
    with jax.checking_leaks():
        np.testing.assert_array_equal(jax.jit(jax.vmap(decorated))(jnp.array(xs)), truth)


@pytest.mark.parametrize(
    ("a", "b"),
    [(1, 2), (1, 2.5), (True, 2), (0.5, jnp.float16(1)), (1, jnp.int8(2)), (np.int32(1), 0.5)],
)
def test_types_unify_as_in_where(a, b):
    ours = jax.eval_shape(aj.branching(lambda p: a if p else b), True)
    theirs = jax.eval_shape(lambda p: jnp.where(p, a, b), True)
    assert (ours.dtype, ours.weak_type) == (theirs.dtype, theirs.weak_type)


def test_keys_can_be_chosen():
    a, b = jax.random.split(jax.random.key(0))

    @aj.branching
    def pick(n):
        for i in range(n):
            if i > 1:
                return jax.random.fold_in(a, i)
        return b

    assert jax.jit(pick)(3) == jax.random.fold_in(a, 2)


def test_an_untaken_branch_has_no_gradient():
    f = aj.branching(lambda x: jnp.sqrt(x) if x > 0 else x)
    np.testing.assert_array_equal(jax.vmap(jax.grad(f))(jnp.array([-1.0, 4.0])), [1.0, 0.25])


def test_python_values_keep_their_side_effects_and_exceptions():
    def plain(log, items, default):
        for item in (items := iter(items)):
            log.append(item or default)
            try:
                if item == "stop":
                    break
                if 0 < len(item) < log.count(item):
                    raise KeyError(item)
            except KeyError as error:
                log.append(repr(error))
                continue
            else:
                log.append("fine")
            finally:
                log.append("finally")
        with contextlib.suppress(StopIteration):
            log.append(next(items))
        return log

    args = ["", "a", "a", "stop", "next"], "default"
    assert aj.branching(plain)([], *args) == plain([], *args)


def test_an_unbound_variable_raises_as_in_python():
    @aj.branching
    def f(x):
        if x:
            y = 1
        return y

    with pytest.raises(UnboundLocalError, match="'y'"):
        f(False)


def test_generators_work_on_python_values():
    @aj.branching
    def evens():
        for i in itertools.count():
            if i % 2 == 0:
                yield i

    assert list(itertools.islice(evens(), 3)) == [0, 2, 4]


def test_globals_are_those_of_the_module():
    f = aj.branching(define("def f(x):\n global g, h\n if x and (h := 2):\n  g = 1\n"))
    f(True)
    assert (f.__globals__["g"], f.__globals__["h"]) == (1, 2)


class Base:
    def value(self, x):
        return x + 1


class Derived(Base):
    __scale = 10

    @functools.cached_property
    def offset(self):
        return 100

    @aj.branching
    def value(self, x):
        """The docstring."""
        if x > 0:
            return super().value(x) * self.__scale + Derived.__scale + self.offset
        return 0


def test_methods():
    assert jax.jit(Derived().value)(1) == 130
    assert Derived.value.__doc__ == "The docstring."
    assert aj.branching(Base().value)(1) == aj.branching(functools.partial(Base.value, None))(1)


def test_lambdas_of_one_line_are_told_apart():
    both = aj.branching(lambda x, y: x and y), aj.branching(lambda x, y: x or y)
    assert [jax.jit(f)(2, 3) for f in both] == [3, 2]


def test_decorating_twice_changes_nothing():
    assert aj.branching(Derived.value) is Derived.value


@pytest.mark.parametrize(
    "step",
    [
        " if x > {i}: x = x - 1",
        " y{i} = x * 2\n if y{i} == {i}: return y{i}",
        " {el}if x == {i}: x = x * 2",
    ],
)
def test_the_trace_is_linear_in_the_tests(step):
    def size(n):
        steps = [step.format(i=i, el="el" * bool(i)) for i in range(n)]
        f = aj.branching(define("\n".join(["def f(x):", *steps, " return x\n"])))
        return len(str(jax.make_jaxpr(f)(0)).split())

    assert size(80) < 4.4 * size(20)
