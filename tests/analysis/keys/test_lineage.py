"""Each way to thread keys is judged, and the verdict is checked by running it on a real key."""

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY

YES, NO = jnp.array(True), jnp.array(False)


def loop(step, start, n=3):
    """The results of `step(state, i)`, which gives the next state and a result."""
    return lax.scan(step, start, jnp.arange(n))[1]


def counted(draw, start=0, stride=1, test=lambda i, n: n < 3.0):
    """`draw(i)` three times, in a `while_loop`. By default no bound on its steps can be seen."""

    def step(state):
        i, n, out = state
        return i + stride, n + 1, out.at[n.astype(int)].set(draw(i))

    return lax.while_loop(lambda s: test(*s[:2]), step, (start, 0.0, jnp.zeros(3)))[2]


def carried(key, draw):
    def step(key, _):
        key, own = jr.split(key)
        return key, draw(own)

    return loop(step, key)


def carried_and_used_after(key, draw):
    last, xs = lax.scan(lambda k, _: (jr.split(k)[0], draw(jr.split(k)[1])), key, length=3)
    return xs, draw(last)


def one_counter_for_two_loops(key, draw):
    inner = lambda i, _: (i + 1, draw(jr.fold_in(key, i)))
    return loop(lambda i, _: lax.scan(inner, i, length=2), 0)


def indexed(keys, draw, **options):
    return counted(lambda i: draw(keys[i]), **options)


def split_in_one_branch(key, draw):
    def step(key, i):
        return lax.cond(
            i != 1, lambda: (jr.split(key)[0], draw(jr.split(key)[1])), lambda: (key, -1.0)
        )

    return loop(step, key)


def mapped(fn):
    return lambda key, draw: jax.vmap(lambda k, flag: fn(k, draw, flag))(
        jr.split(key), jnp.array([YES, NO])
    )


def threaded_through_a_branch(key, draw, flag):
    key, x = lax.cond(
        flag, lambda k: (jr.split(k)[0], draw(jr.split(k)[1])), lambda k: (k, -1.0), key
    )
    return x, draw(key)


def kept_after_its_use(key, draw):
    def step(key, i):
        new, own = jr.split(key)
        return jnp.where(i == 1, key, new), draw(own)

    return loop(step, key)


def handed_on_after_its_use(key, draw):
    def step(key, _):
        own = jr.split(key)[0]
        return jr.clone(key), draw(own)

    return loop(step, key)


SOUND = {
    "a split": lambda k, draw: [draw(x) for x in jr.split(k, 3)],
    "two splits, for different children": lambda k, draw: [draw(jr.split(k)[i]) for i in (0, 1)],
    "a grid of keys": lambda k, draw: jax.vmap(jax.vmap(draw))(jr.split(k, (2, 3)).T),
    "disjoint slices": lambda k, draw: [jax.vmap(draw)(jr.split(k, 4)[i::2]) for i in (0, 1)],
    "a gather": lambda k, draw: jax.vmap(draw)(jr.split(k, 4)[jnp.array([3, 1])]),
    "a stack": lambda k, draw: jax.vmap(draw)(jnp.stack([jr.fold_in(k, 1), jr.fold_in(k, 2)])),
    "raw key data": lambda k, draw: carried(jr.key_data(k), draw),
    "a carry": carried,
    "a carry, and then its last value": carried_and_used_after,
    "a carry under vmap": mapped(lambda k, draw, _: carried(k, draw)),
    "scanned keys": lambda k, draw: lax.map(draw, jr.split(k, 3)),
    "keys that a scan stacks": lambda k, draw: jax.vmap(draw)(carried(k, lambda own: own)),
    "indexed keys": lambda k, draw: loop(lambda ks, i: (ks, draw(ks[i])), jr.split(k, 3)),
    "keys indexed up to a bound": lambda k, draw: indexed(
        jr.split(k, 3), draw, test=lambda i, n: (n < 3.0) & (i < 3)
    ),
    "a counter": lambda k, draw: loop(lambda _, i: (None, draw(jr.fold_in(k, i))), None),
    "odd and even counts": lambda k, draw: loop(
        lambda _, i: (None, [draw(jr.fold_in(k, 2 * i + j)) for j in (0, 1)]), None
    ),
    "a counter and a lane": lambda k, draw: loop(
        lambda _, i: (None, jax.vmap(lambda j: draw(jr.fold_in(k, 2 * i + j)))(jnp.arange(2))), None
    ),
    "a counter in each lane": mapped(lambda k, draw, _: counted(lambda i: draw(jr.fold_in(k, i)))),
    "one counter for two loops": one_counter_for_two_loops,
    "a counter without a bound": lambda k, draw: counted(lambda i: draw(jr.fold_in(k, i))),
    "a counter that starts later": lambda k, draw: (
        draw(jr.fold_in(k, 0)),
        counted(lambda i: draw(jr.fold_in(k, i)), start=1),
    ),
    "a counter from a random start": lambda k, draw: counted(
        lambda i: draw(jr.fold_in(k, i)), start=jr.randint(jr.key(0), (), 0, 9)
    ),
    "both branches": lambda k, draw: lax.cond(YES, draw, lambda k: -draw(k), k),
    "both branches under vmap": mapped(
        lambda k, draw, flag: lax.cond(flag, draw, lambda k: -draw(k), k)
    ),
    "a counter in a branch under vmap": mapped(
        lambda k, draw, flag: loop(
            lambda _, i: (None, lax.cond(flag, lambda: draw(jr.fold_in(k, i)), lambda: -1.0)), None
        )
    ),
    "a split in one branch": split_in_one_branch,
    "a split in one branch under vmap": mapped(threaded_through_a_branch),
    "a choice between two keys": lambda k, draw: draw(jnp.where(YES, *jr.split(k))),
}
REUSED = {
    "twice": lambda k, draw: (draw(k), draw(k)),
    "split twice": lambda k, draw: [draw(jr.split(k, n)[0]) for n in (2, 3)],
    "split and folded": lambda k, draw: (draw(jr.split(k)[1]), draw(jr.fold_in(k, 1))),
    "overlapping slices": lambda k, draw: [
        jax.vmap(draw)(jr.split(k, 3)[i : i + 2]) for i in (0, 1)
    ],
    "a gather that repeats": lambda k, draw: jax.vmap(draw)(jr.split(k)[jnp.array([1, 1])]),
    "a gather at random": lambda k, draw: jax.vmap(draw)(
        jr.split(k)[jr.randint(jr.split(k, 3)[2], (3,), 0, 2)]
    ),
    "a broadcast": lambda k, draw: jax.vmap(draw)(jnp.broadcast_to(k, (2,))),
    "a stack of one key": lambda k, draw: jax.vmap(draw)(jnp.stack([k, k])),
    "raw key data": lambda k, draw: (draw(k), draw(jr.key_data(k))),
    "closed over by a loop": lambda k, draw: loop(lambda _, i: (None, draw(k)), None),
    "split in each step": lambda k, draw: loop(lambda _, i: (None, draw(jr.split(k)[0])), None),
    "a carry that is kept": kept_after_its_use,
    "a carry that is handed on": handed_on_after_its_use,
    "before and after a loop": lambda k, draw: (carried(k, draw), carried(k, draw)),
    "an index that is clamped": lambda k, draw: loop(lambda ks, i: (ks, draw(ks[i])), jr.split(k)),
    "an index without a bound": lambda k, draw: indexed(jr.split(k), draw),
    "a counter that repeats": lambda k, draw: loop(
        lambda _, i: (None, draw(jr.fold_in(k, i // 2))), None
    ),
    "a counter that stands still": lambda k, draw: counted(
        lambda i: draw(jr.fold_in(k, i)), stride=0
    ),
    "a counter and the next": lambda k, draw: [
        counted(lambda i, j=j: draw(jr.fold_in(k, i + j))) for j in (0, 1)
    ],
    "a counter plus a lane": lambda k, draw: loop(
        lambda _, i: (None, jax.vmap(lambda j: draw(jr.fold_in(k, i + j)))(jnp.arange(2))), None
    ),
    "the inner counter alone": lambda k, draw: loop(
        lambda _, i: (None, counted(lambda j: draw(jr.fold_in(k, j)))), None
    ),
    "a branch and after it": lambda k, draw: (lax.cond(YES, draw, lambda k: 0.0, k), draw(k)),
    "branches in different steps": lambda k, draw: loop(
        lambda _, i: (
            None,
            lax.cond(i == 0, lambda: draw(jr.fold_in(k, i + 1)), lambda: draw(jr.fold_in(k, i))),
        ),
        None,
    ),
    "branches in different lanes": lambda k, draw: jax.vmap(
        lambda a, b, flag: lax.cond(flag, lambda: draw(a), lambda: draw(b))
    )(ks := jr.split(k), ks[::-1], jnp.array([YES, NO])),
    "a choice that may be a used key": lambda k, draw: (
        lambda a, b: (draw(a), draw(jnp.where(YES, a, b)))
    )(*jr.split(k)),
}


def repeats(way):
    values = jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(way(KEY, jr.uniform))])
    values = np.abs(values[values != -1])
    return len(np.unique(values)) < len(values)


def check(way):
    def loss(p):
        flips = way(aj.random_key(), lambda key: 1.0 * jr.bernoulli(key, p))
        return sum(jnp.sum(x) for x in jax.tree.leaves(flips))

    aj.check(loss, 0.3)


@pytest.mark.parametrize("name", SOUND)
def test_keys_that_are_used_once_give_draws(name):
    assert not repeats(SOUND[name])
    check(SOUND[name])


@pytest.mark.parametrize("name", REUSED)
def test_keys_that_are_reused_are_refused(name):
    assert repeats(REUSED[name])
    with pytest.raises(aj.SmoothnessError, match="a key is used"):
        check(REUSED[name])


def test_a_reuse_names_both_lines():
    def loss(p):
        key = aj.random_key()
        noise = jr.normal(key)
        return noise * jr.bernoulli(key, p)

    with pytest.raises(aj.SmoothnessError) as refusal:
        aj.check(loss, 0.3)
    both = str(refusal.value).partition("a key is used")[2]
    assert "jr.normal(key)" in both and "jr.bernoulli(key, p)" in both and "split" in both


@pytest.mark.parametrize(
    "key",
    [
        lambda given: jr.key(0),
        lambda given: given,
        lambda given: jr.fold_in(given, aj.sample(aj.Poisson(3.0))),
        lambda given: jnp.where(aj.uniform() < 0.5, given, aj.random_key()),
    ],
)
def test_a_fixed_key_is_no_draw(key):
    with pytest.raises(aj.SmoothnessError, match="does not come from `random_key"):
        aj.check(lambda p, given: 1.0 * jr.bernoulli(key(given), p), 0.3, KEY)


def test_a_key_that_an_inner_program_reads_is_used():
    def loss(p):
        key = aj.random_key()
        flip = jr.bernoulli(key, p)
        return aj.expect(lambda: flip * jr.uniform(key))

    with pytest.raises(aj.SmoothnessError, match="a key is used"):
        aj.check(loss, 0.3)
