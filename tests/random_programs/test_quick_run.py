"""A few dozen random programs, outlined so that every strategy, construct and edge has some."""

from functools import partial

import pytest

from tests.random_programs import constructs as c
from tests.random_programs import edges, endings
from tests.random_programs import syntax as s
from tests.random_programs.catalogue import FAMILIES
from tests.random_programs.comparison import judge
from tests.random_programs.expressions import apply
from tests.random_programs.generator import Recipe, generate
from tests.random_programs.translation import source

HESSIAN, CHUNKS = "forward over reverse", {"num_samples": 4, "batch_size": 2}


def outline(*opening, by=None, mode="reverse", **rest):
    """Makes these statements, each inside the construct before it, with one strategy if it can."""
    strategies = (by,) if by else ("reinforce", "reparam", "enum", "sample")
    return Recipe(mode, opening=opening, strategies=strategies, **rest)


def drawn(strategy, family):
    return lambda scope: scope.draw(strategy, family, [()])


def paid(scope):
    """A flip, and a cost that is not zero at either outcome."""
    flip = scope.draw("reinforce", "bernoulli", [()])
    scope.statements.append(s.Cost(apply("shift", flip, params=(1.0,))))


def combined(how):
    return partial(endings.estimated, combinations=[how])


def product(factor):
    return partial(edges.add_product, factors=[factor])


kink, bend = (partial(edges.add_kink, functions=x) for x in (edges.KINKS, edges.BENDS))
_SETTINGS = [
    ((c.add_cond,), None), ((c.add_scan,), None), ((c.add_vmap,), {"num_samples": 3}),
    ((c.add_call,), {"reduce_variance": False}), ((), {"num_samples": 4, "noise": "sobol"}),
    ((), CHUNKS),
]  # fmt: skip

STRATEGIES = {
    by: outline(*_SETTINGS[i % 6][0], by=by, mode=s.MODES[i % 4 == 3], options=_SETTINGS[i % 6][1])
    for i, by in enumerate(FAMILIES)
}
SHAPES = {
    "while": outline(c.add_while),
    "five draws in three constructs": outline(c.add_vmap, c.add_cond, c.add_call, draws=5),
    **{f"a batch by {by}": outline(by=by, ending=endings.batched) for by in ("reinforce", "weak")},
    "a product of estimators": outline(ending=combined("multiply"), draws=2),
    "a minibatch": outline(ending=combined("minibatch"), mode="forward"),
}
HELD = {
    f"held, by {by}": outline(by=by, holds=True, draws=2, mode=mode)
    for by, mode in [("reinforce", "reverse"), ("enum", HESSIAN), ("sample", "forward")]
}
ORDER = {
    "a kink by reparam": outline(kink, by="reparam", mode=HESSIAN),
    "a kink by reparam, in a scan": outline(c.add_scan, kink, by="reparam", mode=s.MODES[-1]),
    "a kink by sample": outline(kink, by="sample", mode=HESSIAN),
    "a bend by reparam": outline(bend, by="reparam", mode="reverse over reverse"),
    "weak, in chunks": outline(drawn("weak", "geometric"), mode=HESSIAN, options=CHUNKS),
    "weak, under a scan": outline(drawn("weak", "geometric"), mode="forward over scanned reverse"),
    "gamma, in a scan": outline(c.add_scan, drawn("reparam", "gamma"), mode=HESSIAN),
    "sample, in chunks": outline(drawn("sample", "geometric"), mode=HESSIAN, options=CHUNKS),
}
PRODUCTS = {
    "a signed factor by reparam": outline(product("signed"), by="reparam"),
    "a dying factor by reparam": outline(product("dying"), by="reparam", mode="forward"),
    "a signed factor by sample": outline(product("signed"), by="sample"),
}
UNTAKEN = {
    "an impossible outcome by enum": outline(edges.add_impossible, by="enum"),
    "an impossible outcome by sample": outline(edges.add_impossible, by="sample", mode="forward"),
    "an impossible outcome by weak": outline(edges.add_impossible, by="weak"),
    "a finished lane": outline(c.add_lanes, by="reinforce"),
    "a cost in a finished lane": outline(c.add_lanes, paid),
    "a finished lane, forward": outline(c.add_lanes, mode="forward"),
}
EDGES = HELD | ORDER | PRODUCTS | UNTAKEN
RECIPES = STRATEGIES | SHAPES | EDGES | {f"{name}, again": x for name, x in EDGES.items()}


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.one_in(2)
def test_a_random_program_is_unbiased_or_rightly_refused(name):
    program = generate(name, RECIPES[name])
    status, detail = judge(program)
    assert status in ("unbiased", "refused rightly"), f"{status}: {detail}\n{source(program)}"
