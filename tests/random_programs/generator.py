"""Makes one program from a seed."""

import random
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tests.random_programs import constructs as c
from tests.random_programs import edges, endings, thresholds
from tests.random_programs import syntax as s
from tests.random_programs.catalogue import FAMILIES
from tests.random_programs.keyed import REUSED
from tests.random_programs.oracle import highest, truth
from tests.random_programs.scope import Draft, NoRoom, Scope, add_draw

MAX_DRAWS, MAX_NESTS = 5, 3
CONSTRUCTS = c.add_cond, c.add_call, c.add_scan, c.add_scan, c.add_vmap, c.add_vmap, c.add_while
OPTIONS = (
    *[{}] * 11, {"num_samples": 2}, {"num_samples": 3}, {"reduce_variance": False},
    {"num_samples": 4, "noise": "sobol"}, {"num_samples": 3, "noise": "sobol"},
    {"num_samples": 2, "reduce_variance": False}, {"num_samples": 4, "batch_size": 2},
)  # fmt: skip
_ATTEMPTS, _PATIENCE, _FAINT = 2000, 100, 0.15


class Recipe(NamedTuple):
    """The outline of a program. See `Draft` for `opening`, `leaves` and `constructs`."""

    mode: str = "reverse"
    options: dict | None = None
    draws: int = 1
    nests: int = 0
    holds: bool = False
    ending: object = endings.plain
    opening: tuple = ()
    leaves: tuple = (add_draw,)
    constructs: tuple = CONSTRUCTS
    strategies: tuple = tuple(FAMILIES)
    keyed: bool = False
    reuses: bool = False


def any_recipe(rng):
    """Small programs are the most common, because the time to trace one grows with its size."""
    (mode,) = rng.choices(s.MODES, (38, 38, 7, 3, 3, 11))
    (draws,) = rng.choices(range(1, MAX_DRAWS + 1), (30, 34, 18, 10, 8))
    (nests,) = rng.choices(range(MAX_NESTS + 1), (22, 46, 18, 14))
    holds = rng.random() < 0.18
    rough = () if holds else (edges.add_kink, edges.add_kink, edges.add_product, edges.add_product)
    (ending,) = rng.choices(
        (endings.plain, endings.batched, endings.estimated), (75, 12, 0 if holds else 15)
    )
    leaves = (*[add_draw] * 10, edges.add_impossible, *rough)
    constructs = (*CONSTRUCTS * 2, c.add_lanes)
    return Recipe(mode, rng.choice(OPTIONS), draws, nests, holds, ending, (), leaves, constructs)


def threshold_recipe(rng):
    """At least one moving threshold. No strategy is pathwise by name, as that would be refused."""
    (draws,) = rng.choices(range(1, MAX_DRAWS), (30, 40, 20, 10))
    (nests,) = rng.choices(range(MAX_NESTS), (45, 43, 12))
    before = [add_draw] * (draws > 1 and rng.random() < 0.5)
    opening = *before, *rng.choices(CONSTRUCTS, k=nests), rng.choice(thresholds.STATEMENTS)
    return Recipe(
        rng.choice(("reverse", "forward")),
        rng.choice(OPTIONS),
        draws,
        nests,
        opening=opening,
        leaves=(*thresholds.STATEMENTS, *[add_draw] * len(thresholds.STATEMENTS)),
        strategies=("sample", "enum", "weak", "reinforce", "leave_one_out", "disarm"),
    )


def masked_recipe(rng):
    """Any kind, with a masked draw inside its first constructs."""
    recipe = any_recipe(rng)
    opening = *rng.choices(CONSTRUCTS, k=min(recipe.nests, 2)), edges.add_masked
    return recipe._replace(draws=max(recipe.draws, 2), opening=opening, ending=endings.plain)


def keyed_recipe(rng):
    """Either kind, in `jax.random` form. One in six has a key that is used twice."""
    recipe = rng.choice((any_recipe, threshold_recipe))(rng)
    plain = {"holds": False, "strategies": ("sample",), "keyed": True}
    return recipe._replace(**plain, reuses=rng.random() < 1 / 6)


def generate(seed, recipe=any_recipe):
    """A program that follows a `Recipe`, or the one that a function of the random state gives.

    A program is passed over if its true derivative is faint, since no bias can be measured against
    that. The library has no say in the choice.
    """
    rng = random.Random(seed)
    for attempt in range(_ATTEMPTS):
        if attempt % _PATIENCE == 0:
            outline = recipe(rng) if callable(recipe) else recipe
        with suppress(NoRoom):
            program = _attempt(rng, outline)
            row = truth(program, 3)
            if np.abs(highest(program, row)).max() >= _FAINT * max(1, abs(row[0]) / 2):
                return program
    raise NoRoom(f"No program follows {recipe}.")


def _attempt(rng, r):
    order = 2 if r.mode in s.SECOND_ORDER else 1
    makers = r.leaves, r.constructs, list(r.opening)
    draft = Draft(r.draws, r.nests, order, r.holds, *makers, r.strategies)
    scope = Scope(rng, draft)
    body = scope.block(r.ending(scope))
    if r.draws - draft.draws > MAX_DRAWS or r.nests - draft.nests > MAX_NESTS:
        raise NoRoom
    direction = tuple(rng.choice((-1, 1)) * x for x in rng.sample((1.0, 0.8, 0.6), 3))
    options = tuple((r.options or {}).items())
    if r.keyed:  # No strategy is named, so a reuse is the only excuse.
        return s.Program(
            body, options, r.mode, direction, (REUSED,) * r.reuses, rng.randrange(1, 2**30)
        )
    return s.Program(body, options, r.mode, direction, tuple(sorted(draft.excuses)))
