"""Programs of three parameters that are short enough for brute force."""

import jax
import jax.numpy as jnp
from jax.nn import sigmoid

import adev_jax as aj

YS = jnp.cos(2.0 * jnp.arange(7))


def fit(mean, y):
    return -((mean - y) ** 2)


def switching(t, x, z, ys):
    def step(z, y):
        z = x.flip(logits=jnp.where(z, t[0], t[1]))
        return z, fit(t[2] * z, y)

    return x.scan(step, z, ys)


def nested(t, x):
    day = lambda z, ys: (lambda z, terms: (z, terms.sum()))(*switching(t, x, z, ys))
    return x.scan(day, False, jnp.stack([YS[:4], YS[3:], YS[1:5]]))[1].sum()


def in_a_row(t, x):
    z, first = switching(t, x, True, YS)
    return first.sum() + switching(t[::-1], x, z, YS[::-1])[1].mean()


def side_by_side(t, x):
    def step(state, y):
        a, b = state
        new = x.flip(logits=t[:2] * a + b), x.flip(logits=t[2] - b)
        return new, fit(new[0] + t[2] * new[1], y)

    return x.scan(step, (jnp.zeros(2, bool),) * 2, YS[:4])[1].sum()


def lanes_that_meet(t, x):
    step = lambda z, y: (x.flip(logits=t[:2] + z.sum() * y), fit(t[2] * z.sum(), y))
    return x.scan(step, jnp.zeros(2, bool), YS[:5])[1].sum()


def a_cluster_of_each_sequence(t, x):
    def one(ys):
        scale = jnp.where(x.flip(logits=t[2]), 1, -0.5)
        return switching(scale * t, x, scale > 0, ys)[1].sum()

    return x.vmap(one)(jnp.stack([YS, YS[::-1]])).sum()


def whole_totals(t, x):
    def step(state, y):
        z = x.flip(logits=t[0] + t[1] * state[0] + y)
        return (z, state[1] + 3 * z - 1), 2 * z

    (_, total), counts = x.scan(step, (False, 0), YS)
    return t[2] * (total - counts[::2].sum())


def an_unknown_start(next_state):
    def program(t, x):
        step = lambda n, y: (next_state(n, x.flip(logits=t[0] + jnp.sin(n))), fit(t[1] * n, y))
        last, terms = x.scan(
            step, jnp.argmax(jnp.cos(YS.cumsum() + 2)) % 7 + YS.sum().astype(int), YS
        )
        return terms.mean() + t[2] * jnp.cos(last)

    return program


def a_pole_out_of_reach(t, x):
    def step(n, _):
        n = x.at_least(n, 0)
        up = x.flip(1 - sigmoid(t[0]) * n / (n + 1))
        return n + 2 * up - 1, t[2] * jnp.log((n + 1) * jnp.exp(t[1]))

    return x.scan(step, 0, length=8)[1].sum()


def chances_of_zero(t, x):
    """Two of the moves are impossible, and one of those has a slope."""
    moves = jnp.array([[0.5, 0.5, 0.0], [0.0, 0.2, 0.8], [0.3, 0.3, 0.4]])
    moves = moves.at[0].add((t[0] - 0.3) * jnp.array([-1, 0, 1]))
    step = lambda z, y: (z := x.pick(moves[z]), fit(t[1] * z, y + t[2]))
    return x.scan(step, 0, YS[:5])[1].sum()


def costs_in_branches(t, x):
    def step(z, y):
        pay = lambda: (
            x.add_cost(t[2] * jnp.log(y**2 + x.at_least(1 * z, 1) - 0.99)),
            x.flip(logits=t[0]),
        )[1]
        return x.cond(z & (y > 0), pay, lambda: x.flip(logits=t[1])), None

    return 1.0 * x.scan(step, True, YS[:5])[0]


def a_shock_to_all_lanes(t, x):
    shock = lambda n, _: (n + x.flip(logits=t[0]) * jnp.array([1, -1]), None)
    return t[1] * jnp.cos(t[2] * x.scan(shock, jnp.zeros(2, int), length=10)[0].prod())


def discrete_emissions(t, x):
    def step(z, y):
        z = x.pick(logits=t * z)
        return z, aj.Categorical(jax.nn.softmax(jnp.array([t[1] * z, 1.0]))).log_prob(y)

    return x.scan(step, 1, 1 * (YS[:5] > 0))[1].sum()


def a_root_at_the_end_of_the_range(t, x):
    def step(left, _):
        cost = jnp.stack([jnp.log(left), jnp.sqrt(t[2] * left)]) @ t[:2]
        return jax.nn.relu(left - x.flip(logits=t[0])), cost

    return x.scan(step, 7, length=7)[1].sum()


def totals_in_branches(t, x):
    def step(state, y):
        z, a, b = state
        z = x.flip(logits=t[0] + z)
        return (z, jnp.where(z, a, a - t[1] * y), x.cond(z, lambda: y + b + t[2], lambda: b)), None

    return sum(x.scan(step, (False, 0.0, 1.0), YS)[0][1:])


CHAINS = {
    **{f.__name__: f for f in (a_shock_to_all_lanes, discrete_emissions, totals_in_branches)},
    "a_root_at_the_end_of_the_range": a_root_at_the_end_of_the_range,
    **{f.__name__: f for f in (nested, in_a_row, side_by_side, lanes_that_meet, whole_totals)},
    **{f.__name__: f for f in (a_cluster_of_each_sequence, a_pole_out_of_reach, chances_of_zero)},
    "costs_in_branches": costs_in_branches,
    "a_counter_from_anywhere": an_unknown_start(lambda n, up: n + up),
    "an_index_from_anywhere": an_unknown_start(lambda n, up: 1 * up),
}


def a_mixture(t, x):
    return fit(t[x.pick(logits=jnp.tile(t, (6, 1)))], YS[:6]).sum()


def a_hierarchy(t, x):
    """The draw of the whole comes last."""
    items = x.flip(logits=t[0] + YS[:6].reshape(2, 3))
    groups, whole = x.flip(logits=t[1:]), x.pick(logits=t)
    return fit(items * t[whole] + groups[:, None], YS[1:].reshape(2, 3)).ravel().sum()


def a_python_loop(t, x):
    z, total = False, 0
    for y in YS:
        z = x.flip(logits=t[0] + t[1] * z)
        total += fit(t[2] * z, y)
    return total


def mixtures_in_each_step(t, x):
    def step(z, y):
        z = x.flip(logits=t[0] + t[1] * z)
        return z, fit(x.flip(logits=z - t[:2]) * t[2], y).sum()

    return x.scan(step, False, YS[:4])[1].sum()


def mixtures_after_the_path(t, x):
    path = x.scan(lambda z, _: (z := x.flip(logits=t[0] + t[1] * z), z), False, length=5)[1]
    return fit(t[2] * x.flip(logits=path - 0.5), YS[:5]).sum()


def drawn_ahead(t, x):
    step = lambda z, xs: (z := z ^ xs[0], fit(t[2] * z, xs[1]))
    return x.scan(step, False, (x.flip(logits=t[0] + t[1] * YS), YS))[1].sum()


def the_end_in_every_step(t, x):
    last, terms = switching(t, x, False, YS)
    return (terms * (1 + last)).sum()


def a_real_function_of_all_flips(t, x):
    step = lambda h, flip: (jnp.tanh(t[1] * h + flip), None)
    return t[2] * x.scan(step, 0.0, x.flip(logits=t[0] + YS))[0]


def no_draws(t, x):
    return jax.nn.logsumexp(t)


EVIDENCES = {
    f.__name__: f
    for f in (
        a_mixture, a_hierarchy, a_python_loop, mixtures_in_each_step, mixtures_after_the_path,
        drawn_ahead, the_end_in_every_step, a_real_function_of_all_flips, no_draws,
    )
}  # fmt: skip
