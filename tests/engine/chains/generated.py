"""Random chains against brute force: `python -m tests.engine.chains.generated --chains 500`."""

import argparse
import math
import random
import sys
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np

import adev_jax as aj
import tests.conftest  # noqa: F401  # Its flags halve the time to compile.
from tests.engine.chains.brute import Library, assert_exact, sizes_of
from tests.random_programs import worker

TABLE = jnp.array([[1, 2, 0], [2, 2, 1], [0, 1, 1]])
LEAVES = {
    "flag": (False, lambda s, x: s ^ (x == 1)),
    "stopped": (False, lambda s, x: s | (x == 0)),
    "real flag": (1.0, lambda s, x: s * (x > 0)),
    "index": (1, lambda s, x: x),
    "table": (0, lambda s, x: TABLE[s, x]),
    "ring": (2, lambda s, x: (s + 2 * x - 1) % 4),
    "walk": (0, lambda s, x: s + jnp.where(x > 0, 1, -1)),
    "real walk": (2.0, lambda s, x: s + x - 1),
    "queue": (1, lambda s, x: jnp.maximum(s + x - 1, 0)),
    "full": (0, lambda s, x: s + (s < 2) * (x > 0)),
    "age": (0, lambda s, x: jnp.where(x > 0, s + 1, 0)),
    "history": (np.zeros(2, np.int32), lambda s, x: jnp.roll(s, 1).at[0].set(x)),
}
"""The start of each kind of state, and its next value after a draw."""


def _draw(kind, x, a, b):
    if kind == "logit":
        return 1 * x.flip(logits=a - b)
    if kind == "chance":
        return 1 * x.flip(jax.nn.sigmoid(a) * jax.nn.sigmoid(b))
    if kind == "certain at times":
        return 1 * x.flip(jax.nn.sigmoid(a) * x.open)
    if kind == "logits":
        return x.pick(logits=jnp.stack([a, b, a * b]))
    if kind == "masked":
        return x.pick(logits=jnp.stack([a, jnp.where(x.open, b, -jnp.inf), -a]))
    return x.cond(x.open, lambda: 1 * x.flip(logits=a), lambda: jnp.int32(1))


DRAWS = "logit", "chance", "certain at times", "logits", "masked", "in a branch"
ENDS = "stack", "total", "discounted", "cost", "last", "path", "masked", "draw"


class Recipe:
    def __init__(self, seed):
        r = random.Random(seed)
        self.evidence, self.order = r.random() < 0.5, r.choice([1, 1, 2])
        self.leaves = r.sample(sorted(LEAVES), r.choice([1, 1, 2]))
        self.draws = r.choices(DRAWS, k=r.choice([1, 1, 2]))
        self.ends = r.sample(ENDS, r.choice([1, 2, 3]))
        self.loop = r.choice(["scan", "scan", "reverse", "fori_loop"])
        self.start = r.choice(["fixed", "fixed", "drawn"])
        self.lanes, self.varies, self.early = (
            r.choice([0, 0, 2]),
            r.random() < 0.5,
            r.random() < 0.5,
        )
        self.theta = jnp.array([r.uniform(-1, 1) for _ in range(6)])
        self.steps = 9
        while math.prod(sizes_of(self, self.theta)) > 2**13 and self.steps > 2:
            self.steps -= 1

    def __call__(self, theta, x):
        if self.lanes:
            return x.vmap(lambda lane: self._lane(theta + lane, x))(jnp.array([0, 0.3])).mean()
        return self._lane(theta, x)

    def _lane(self, theta, x):
        data = jnp.cos(jnp.arange(self.steps) * 2.0)
        level = lambda state: sum(jnp.sum(s * (1 + jnp.arange(s.size) / 2)) for s in state)

        def step(carry, y):
            state, total, discount = carry
            before, picks = level(state), []
            for kind in self.draws:
                x.open = before + sum(picks) != 1
                a = theta[0] + theta[1] * jnp.sin(before + sum(picks)) + self.varies * y / 2
                picks.append(_draw(kind, x, a, theta[2] * jnp.cos(before)))
            pairs = zip(self.leaves, state, picks[::-1] * 2, strict=False)
            new = [LEAVES[name][1](s, pick) for name, s, pick in pairs]
            term = -((theta[3] * (before if self.early else level(new)) - y) ** 2) / 4
            if "cost" in self.ends:
                x.add_cost(theta[4] * picks[0] * y)
            return (new, total + discount * term, 0.9 * discount), (term, level(new))

        state = [jnp.asarray(LEAVES[name][0]) for name in self.leaves]
        if self.start == "drawn":
            state[0] = LEAVES[self.leaves[0]][1](state[0], 1 * x.flip(logits=theta[5]))
        start, ends = (state, 0.0, 1.0), self.ends
        if self.loop == "fori_loop":
            last, total, _ = x.fori_loop(0, self.steps, lambda i, c: step(c, data[i])[0], start)
            terms = path = jnp.zeros(self.steps)
            ends = [*ends, "total"]
        else:
            (last, total, _), (terms, path) = x.scan(
                step, start, data, reverse=self.loop == "reverse"
            )
        back = lambda later, term: (term + theta[4] * later, None)
        results = {
            "stack": lambda: terms.sum(),
            "total": lambda: total,
            "discounted": lambda: x.scan(back, 0.0, terms, reverse=True)[0],
            "cost": lambda: theta[3] ** 2,
            "last": lambda: jnp.sin(theta[4] * level(last) + 1),
            "path": lambda: jnp.cos(theta[4] * path + data).mean(),
            "masked": lambda: jnp.where(data > 0, terms, 0).sum(),
            "draw": lambda: 2.0 * x.flip(logits=theta[5] + level(last) / 2),
        }
        return sum(results[name]() for name in ends)

    def __repr__(self):
        return str({name: x for name, x in vars(self).items() if name != "theta"})


def check(seed):
    """Compare one chain with brute force, and say how its draws were summed."""
    recipe = Recipe(seed)
    assert_exact(recipe, recipe.theta, recipe.evidence, order=recipe.order)
    if recipe.evidence:
        return "evidences"
    table = aj.explain(lambda theta: recipe(theta, Library()), recipe.theta)
    return "means, merged" if "merge" in str(table) else "means, by paths"


def main():
    parser = argparse.ArgumentParser(description="Tests random chains against brute force.")
    parser.add_argument("--chains", type=int, default=500)
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    args, counts = parser.parse_args(), Counter()
    worker.start()
    for seed in range(args.start, args.start + args.chains):
        try:
            counts[check(seed)] += 1
        except (AssertionError, aj.AdevError) as error:
            counts["wrong or refused"] += 1
            print(seed, Recipe(seed), error, sep="\n", flush=True)
        if counts.total() % 25 == 0 or counts.total() == args.chains:
            print(dict(counts), flush=True)
            jax.clear_caches()
    return bool(counts["wrong or refused"])


if __name__ == "__main__":
    sys.exit(main())
