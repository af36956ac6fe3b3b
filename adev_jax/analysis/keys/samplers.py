"""Recognises the calls of samplers in a graph.

Invariant: given a key that nothing else uses, the elements of a sampler's result are independent,
each with the law that its family gives its parameters. A call that does not have the expected form
is not recognised, though the samplers inside it may be.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax

from adev_jax.analysis.constants import fill
from adev_jax.analysis.keys.alignment import Aligned, aligned
from adev_jax.core.graph import Block, Call, Node, Op, Var, every_node, steps_around
from adev_jax.core.source import Source

_JAX, _NUMPYRO = "jax._src.random.core.", "numpyro.distributions.util."
_FAMILIES = {
    **{f"{_JAX}_{x}": (x, 0) for x in ("exponential", "gumbel", "laplace", "logistic")},
    **{f"{_JAX}_{x}": (x, 1) for x in ("dirichlet", "gamma", "geometric", "poisson")},
    **{f"{_JAX}_{x}": (x, 2) for x in ("beta", "uniform")},
    f"{_JAX}_normal_real": ("normal", 0),
    f"{_JAX}binomial": ("binomial", 2),
    f"{_JAX}choice": ("choice", 1),
    f"{_NUMPYRO}_binomial": ("binomial", 2),
    f"{_NUMPYRO}_categorical": ("choice", 1),
}
"""For each function, its family and how many parameters follow its key."""
CONSUMERS = "random_bits", "random_gamma", "random_poisson"


@dataclass(eq=False)
class Sampler:
    """One call. Its parameters are laid out along the axes of `out`, and then any of their own."""

    family: str
    source: Source
    key: Var
    parameters: list[Aligned]
    nodes: list[Node]
    out: Var

    @cached_property
    def is_standard(self) -> bool:
        """Whether it is plain noise. Ends within rounding of 0 and 1 count as those."""
        ends = [fill(x.var) for x in self.parameters]
        pairs = zip(ends, (0, 1), strict=False)
        near = all(x is not None and abs(x - end) < 2e-7 for x, end in pairs)
        return not ends or (self.family == "uniform" and near)

    @cached_property
    def shares_noise(self) -> bool:
        """Whether `vmap` has given several lanes one key, and different parameters."""
        steps = [x for x in every_node(self.nodes) if isinstance(x, Op) and x.ins]
        copies = (x for x in steps if x.name == "broadcast_in_dim" and is_key(x.ins[0]))
        outer = math.prod(steps_around(self.out))
        made = [x.outs[0].size * _passes(x) // outer for x in steps if x.name in CONSUMERS]
        return any(x.outs[0].size > x.ins[0].size for x in copies) or max(made) < self.out.size


def _passes(node: Node) -> int:
    return math.prod(steps_around(node))


def is_key(var: Var) -> bool:
    """Whether a variable holds typed keys."""
    return jax.dtypes.issubdtype(var.dtype, jax.dtypes.prng_key)


def samplers(program: Block) -> list[Sampler]:
    """The outermost samplers of a program, in its order."""
    found: list[Sampler] = []
    taken: set[Node] = set()
    for block in program.nested():
        calls = [*block.calls, *_inlined(block.nodes)]
        for call in sorted(calls, key=lambda x: -len(x.nodes)):
            if call.nodes and call.nodes[0] not in taken and (sampler := _recognised(call)):
                found.append(sampler)
                taken.update(every_node(call.nodes))
    return sorted(found, key=lambda x: x.out.id)


def _recognised(call: Call) -> Sampler | None:
    family, count = _FAMILIES.get(name := call.name, ("", -1))
    if len(call.ins) != 1 + count or len(call.outs) != 1 or not is_key(call.ins[0]):
        return None
    (key, *given), out = call.ins, call.outs[0]
    if not out.size or any(x.differentiated for x in call.nodes):
        return None
    own_axis = None
    if name == f"{_NUMPYRO}_binomial":
        given.reverse()
    elif family == "choice":
        (total,) = _named(call.nodes, "cumsum")
        given, own_axis = total.ins, total.params["axis"]
    elif family == "gamma" and _named(call.nodes, "random_gamma")[0].params["log_space"]:
        family = "loggamma"
    elif family == "dirichlet" and not _sums_its_last_axis(call):
        return None
    parameters = [x for var in given if (x := aligned(var, call.nodes, out, own_axis))]
    fits = len(parameters) == count
    return Sampler(family, call.source, key, parameters, call.nodes, out) if fits else None


def _named(nodes: Sequence[Node], name: str) -> list[Op]:
    return [x for x in nodes if isinstance(x, Op) and x.name == name]


def _sums_its_last_axis(call: Call) -> bool:
    sums = _named(list(every_node(call.nodes)), "reduce_sum")
    return bool(sums) and tuple(sums[-1].params["axes"]) == (len(call.outs[0].shape) - 1,)


def _inlined(nodes: Sequence[Node]) -> Iterator[Call]:
    """The calls of `binomial` and of `choice` with weights, which leave no `jit` of their own."""
    for traceback, group in itertools.groupby(nodes, _binomial_call):
        steps = list(group)
        counts, tests = _named(steps, "floor"), _named(steps, "lt")
        if traceback and counts and tests and fill(tests[0].ins[1]) == 0.5:
            yield _call("binomial", steps, counts[0].outs[0], tests[0].ins[0])
    for end, node in enumerate(nodes):
        searches = isinstance(node, Op) and node.params.get("name") == "searchsorted"
        table = node.ins[0].node if searches else None
        if table in nodes and table and f"{_JAX}choice" in node.source.library_calls:
            yield _call("choice", list(nodes[nodes.index(table) : end + 1]), *table.ins)


def _call(name: str, nodes: list[Node], *parameters: Var) -> Call:
    keys = list(filter(is_key, Block(nodes=nodes).free))
    return Call(_JAX + name, nodes[-1].source, [*keys, *parameters], nodes, nodes[-1].outs)


def _binomial_call(node: Node) -> tuple[int, int] | None:
    """JAX inlines `binomial` as it traces, and gives all its steps one traceback."""
    source: Source | None = node.source
    call = None
    while source and f"{_JAX}binomial" in source.library_calls:
        call, source = (id(source.traceback), id(source.caller)), source.caller
    return call
