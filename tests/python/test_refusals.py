"""What cannot be traced rightly is refused. The message names the line that ends in `# here`."""

import collections
import contextlib
import dataclasses
import inspect
import itertools
import traceback

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.python.programs import define
from tests.truth import KEY

CASES = []
LOG = []
calls = 0


def refused(words):
    return lambda fn: CASES.append(pytest.param(fn, words, id=fn.__name__))


def flip():
    return aj.flip_reinforce(0.5)


def record(x):
    LOG.append(x)


def undecorated():
    return 1.0 if flip() else 0.0


@dataclasses.dataclass(slots=True)
class Counter:
    count: int = 0

    def bump(self):
        self.count += 1


@refused("`list` is changed through `log`")
def append(p):
    log = []
    if flip():
        log.append(p)  # here


@refused("`dict` is changed")
def item_assignment_after_a_return(p):
    state = {"inner": {"x": 0}}
    if flip():
        return
    state["inner"]["x"] = 1  # here


@refused("`ndarray` is changed")
def numpy_in_place(p):
    table = np.zeros(3)
    while flip():
        table += 1  # here


@refused("`Counter` is changed")
def method(p):
    counter = Counter()
    flip() and counter.bump()  # here


@refused("`type` is changed")
def class_attribute(p):
    if flip():
        Counter.total = object()  # here


@refused("`list` is changed through `record`")
def called_function(p):
    if flip():
        record(1)  # here


@refused("`deque` is changed")
def bound_builtin(p):
    push = collections.deque().append
    if flip():
        push(1)  # here


@refused("global `calls`")
def global_variable(p):
    global calls
    if flip():
        calls += 1  # here


@refused("`generator` is changed")
def advanced_generator(p):
    numbers = (i for i in range(3))
    return next(numbers) if flip() else 0  # here


@refused("`Generator` is changed")
def numpy_random(p):
    rng = np.random.default_rng(0)
    return rng.normal() if flip() else 0  # here


@refused("`Counter` is changed")
def item_of_a_loop(p):
    for i, counter in enumerate([Counter(), Counter(), Counter()]):  # here
        if i == 2:
            counter.bump()
        if i == 0 and flip():
            break


@refused("makes it a copy")
def chosen_list(p):
    a, b = [0], [1]
    chosen = a if flip() else b  # here
    chosen[0] = 5
    return a[0]


@refused("makes it a copy")
def two_names(p):
    if flip():  # here
        a = b = [p * 2]
    else:
        a = b = [p * 3]
    a[0] = 5
    return b[0]


@refused("how much of this iterator")
def shared_iterator(p):
    items = iter([1, 2, 3])
    for _ in enumerate(items):  # here
        if flip():
            break
    return next(items, 0)


@refused("Write it as a `while`")
def endless_iterator(p):
    for i in itertools.count():  # here
        if flip():
            return i


@refused("raises ValueError")
def raises(p):
    if flip():
        raise ValueError("bad")  # here


@refused("then caught")
def raises_and_catches(p):
    try:
        if flip():
            raise KeyError  # here
    except Exception:
        return 1.0


@refused("then caught")
def suppressed(p):
    with contextlib.suppress(ZeroDivisionError):
        if flip():
            return 1 / 0  # here
    return 2.0


@refused("then caught")
def retried(p):
    while True:
        try:
            return {}[0] if flip() else 1.0  # here
        except KeyError:
            pass


@refused("`finally`")
def leaves_a_try(p):
    try:  # here
        if flip():
            return 1.0
    finally:
        aj.add_cost(p)


@refused("`total`, which its context manager uses")
def leaves_a_with(p):
    @contextlib.contextmanager
    def charged():
        yield
        aj.add_cost(total)

    total = 0
    with charged():  # here
        if flip():
            total = 1
            return


@refused("cannot help")
def comprehension(p):
    return sum(x for x in [p] if x > 0)  # here


@refused("`counter` holds a `Counter`")
def not_a_pytree(p):
    while True:
        if flip():
            counter = Counter(2 * p)
            break
    return counter.count  # here


@refused("`is` needs")
def identity(p):
    return 1.0 if flip() is True else 0.0  # here


@refused("`match` needs")
def match_on_a_flip(p):
    match {"heads": flip()}:
        case {"heads": True}:  # here
            return 1.0


@refused("in a generator")
def generator(p):
    def items():
        if flip():  # here
            yield 1.0

    return sum(items())


@refused("`y` is set on only one path")
def one_side(p):
    if flip():
        y = p
    with contextlib.suppress(Exception):
        p = y  # here
    return p


@refused("`y` is set on only one path")
def only_in_a_loop(p):
    while flip():
        y = p
    return y  # here


@refused(r"`y` is float32\[3\] on one path and float32\[\] on another")
def shapes(p):
    y = 1.0
    if flip():
        y = jnp.ones(3)
    return jnp.sum(y)  # here


@refused("returns .* and None")
def no_result(p):
    if flip():  # here
        return p


@refused("ambiguous")
def array_test(p):
    if jnp.ones(2) > p:  # here
        return p


@refused("cannot help")
def builtin(p):
    return max(p, 0.0)  # here


@refused("`is` needs the value")
def identity_with_a_variable(p, wanted=True):
    return 1.0 if wanted is not flip() else 0.0  # here


@refused("`is` needs the identity")
def identity_in_a_loop(p):
    ours, theirs = jnp.ones(2), jnp.zeros(2)
    turn = ours
    while flip():
        turn = theirs if turn is ours else ours  # here


@refused("`is` needs the identity")
def identity_of_equals(p):
    a, b = [0], [0]
    winner = a if flip() else b
    return 1.0 if winner is a else 0.0  # here


@refused("`Account` is changed")
def property_that_stores_under_its_name(p):
    class Account:
        cash = property(fset=lambda self, value: self.__dict__.update(cash=value))

    account = Account()
    if flip():
        account.cash = 1  # here


@refused("`RandomState` is changed")
def spare_gaussian(p):
    rng = np.random.RandomState(0)
    first = rng.normal()
    return rng.normal() if flip() else first  # here


@refused("`total`, which its context manager uses")
def leaves_an_exit_stack(p):
    total = 0
    with contextlib.ExitStack() as stack:  # here
        stack.callback(lambda: aj.add_cost(total))
        if flip():
            total = 1
            return


@refused("generator keeps")
def generator_with_a_state(p):
    def walk(x):
        for _ in range(3):
            yield (x := x + 1)

    for x in walk(p):  # here
        if x > 3:
            break


@refused("`is` needs the identity")
def identity_of_equals_in_a_loop(p):
    turn, theirs = [0], [0]
    while flip():
        aj.add_cost(p if turn is theirs else 0.0)  # here
        turn = theirs


@pytest.fixture
def _few_steps(monkeypatch):
    monkeypatch.setattr("adev_jax.python.running.cursor.MAX_UNROLLED", 5)


@pytest.mark.usefixtures("_few_steps")
@pytest.mark.parametrize(("plain", "words"), CASES)
def test_refused_with_the_line(plain, words):
    with pytest.raises(aj.UnsupportedError, match=words) as caught:
        aj.simulate(aj.branching(plain))(0.5, KEY)
    lines, first = inspect.getsourcelines(plain)
    [line] = [first + i for i, text in enumerate(lines) if text.endswith("# here\n")]
    assert f"{__file__}:{line}\n" in str(caught.value)


def test_assert_of_a_draw():
    with pytest.raises(aj.UnsupportedError, match=r"(?s)`assert` needs.*assert p > 0"):
        jax.jit(aj.branching(define("def f(p):\n assert p > 0\n")))(0.5)


def test_an_if_without_the_decorator_names_it():
    with pytest.raises(aj.UnsupportedError, match=r"(?s)@aj\.branching.*return 1\.0 if"):
        aj.simulate(lambda p: undecorated())(0.5, KEY)


def test_a_helper_without_the_decorator_is_named():
    with pytest.raises(aj.UnsupportedError, match=r"(?s)`undecorated`.*return 1\.0 if"):
        aj.simulate(aj.branching(lambda p: flip() and undecorated()))(0.5, KEY)


def test_recursion_without_a_bound():
    @aj.branching
    def tree(p):
        if flip():
            return 1.0
        return tree(p) + tree(p)

    def by_hand(p):
        return lax.cond(flip(), lambda: 1.0, lambda: by_hand(p) + by_hand(p))

    for program in tree, by_hand:
        with pytest.raises(aj.UnsupportedError, match=r"(?s)recurses.*depth.*\(p\) \+"):
            aj.simulate(program)(0.5, KEY)


def test_tracebacks_and_explain_name_the_users_lines():
    source = "def f(p, n):\n if flip():\n  return 0\n while flip():\n  p += 1 / n\n return p\n"
    f = aj.branching(define(source, flip=lambda: True and aj.flip_reinforce(0.5)))
    with pytest.raises(ZeroDivisionError) as caught:
        aj.simulate(lambda p: f(p, 0))(0.5, KEY)
    last = traceback.extract_tb(caught.tb)[-1]
    assert (last.name, last.lineno, last.line) == ("f", 5, "p += 1 / n")
    f = aj.branching(define(source.replace("flip()", "aj.flip_reinforce(0.5)"), aj=aj))
    rows = str(aj.explain(lambda p: f(p, 1), 0.5))
    assert ">:2" in rows and ">:4" in rows


def test_no_source():
    exec("def f(x): return x", names := {})
    with pytest.raises(aj.UnsupportedError, match="Python has none"):
        aj.branching(names["f"])


def test_source_that_was_edited(tmp_path):
    (path := tmp_path / "edited.py").write_text("def f(x):\n    return x - 1\n")
    exec(compile("def f(x):\n    return x + 1\n", str(path), "exec"), names := {})
    with pytest.raises(aj.UnsupportedError, match="has been edited"):
        aj.branching(names["f"])


def test_a_function_that_reads_its_own_frame():
    with pytest.raises(aj.UnsupportedError, match="`locals`"):
        aj.branching(lambda x: locals())(1)


@pytest.mark.parametrize("fn", [3, jax.jit(undecorated), jax.vmap(undecorated)])
def test_only_functions_are_decorated(fn):
    with pytest.raises(aj.ParameterError, match="directly above"):
        aj.branching(fn)
