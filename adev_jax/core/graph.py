"""The form of a program that the analyses and the engine read.

It is a jaxpr with three changes. Calls are inlined, so each node is one place in the program's
run. Bodies read outer variables directly. Each variable knows the node that defines it.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from jax.extend.core import JaxprEqn

from adev_jax.core.arrays import Shape
from adev_jax.core.callbacks import NAMES
from adev_jax.core.site import Site
from adev_jax.core.source import Source

_ids = itertools.count()


@dataclass(eq=False, repr=False)
class Var:
    """An array of the program."""

    shape: Shape
    dtype: Any
    within: tuple["Node", ...] = ()
    """The loops and branches around its definition, outermost first."""
    node: "Node | None" = None
    """The node that has it as an output, or as an input of its body."""
    id: int = field(default_factory=_ids.__next__)

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)


@dataclass(eq=False, repr=False)
class Const(Var):
    """An array whose value is known."""

    value: Any = None


class Call(NamedTuple):
    """A call of a `jit` function, and the nodes that it became."""

    name: str
    """Its dotted name, if it is a library's. A cached trace may not have that in its tracebacks."""
    source: Source
    ins: list[Var]
    nodes: list["Node"]
    outs: list[Var]


@dataclass(eq=False, repr=False)
class Block:
    """A sequence of nodes."""

    ins: list[Var] = field(default_factory=list)
    nodes: list["Node"] = field(default_factory=list)
    outs: list[Var] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    """The calls that were inlined here, each after those inside it. A rewrite keeps none."""

    def walk(self) -> Iterator["Node"]:
        """Every node, those inside loops and branches too, in the order of the program."""
        for node in self.nodes:
            yield node
            for block in node.blocks:
                yield from block.walk()

    def nested(self) -> list["Block"]:
        """This block, and every block inside it."""
        return [self, *(block for node in self.walk() for block in node.blocks)]

    @cached_property
    def draws(self) -> list["Draw"]:
        """Every draw, in the order of the program."""
        return [node for node in self.walk() if isinstance(node, Draw)]

    @cached_property
    def costs(self) -> list[Var]:
        """Every cost that is added, in the order of the program."""
        return [node.outs[0] for node in self.walk() if isinstance(node, Cost)]

    @cached_property
    def credited(self) -> list[Var]:
        """The result of a program, and the costs for which its draws answer."""
        costs = (node for node in self.walk() if isinstance(node, Cost) and node.credit)
        return [self.outs[0], *(node.outs[0] for node in costs)]

    @cached_property
    def callbacks(self) -> list["Op"]:
        """Every call back into Python, those in the functions that operations wrap included."""
        return [x for x in every_node(self.nodes) if isinstance(x, Op) and x.name in NAMES]

    @cached_property
    def size(self) -> int:
        """How many array elements one pass fills."""
        outs = (var for node in self.walk() for var in node.outs)
        return sum(math.prod(steps_around(var)) * var.size for var in outs)

    @cached_property
    def local(self) -> list[Var]:
        """The variables that are defined at the top level of this block."""
        return [*self.ins, *(var for node in self.nodes for var in node.outs)]

    @cached_property
    def ids(self) -> frozenset[int]:
        """The ids of all nodes and variables that are defined inside."""
        inner = (block.ids for node in self.nodes for block in node.blocks)
        return frozenset([x.id for x in self.local] + [x.id for x in self.nodes]).union(*inner)

    @cached_property
    def free(self) -> list[Var]:
        """The variables that are read inside and defined outside."""
        read = list(self.outs)
        for node in self.nodes:
            read += [*node.ins, *(var for block in node.blocks for var in block.free)]
        outer = (var for var in read if var.id not in self.ids and not isinstance(var, Const))
        return list(dict.fromkeys(outer))


@dataclass(eq=False, repr=False, kw_only=True)
class Node:
    """One step of the program."""

    ins: list[Var]
    outs: list[Var] = field(default_factory=list)
    source: Source
    within: tuple["Node", ...]
    """The loops and branches around it, outermost first."""
    checkpoints: tuple[Any, ...] = ()
    """The `jax.checkpoint` calls around it in its own block, outermost first."""
    assumed_smooth: bool = False
    settled: bool = False
    """Whether its result is known not to move, though its inputs may."""
    differentiated: bool = False
    """Whether it is a step of a derivative of the function that its source names."""
    id: int = field(default_factory=_ids.__next__)

    @property
    def blocks(self) -> list[Block]:
        """The bodies of a loop or a branch."""
        return []


@dataclass(eq=False, repr=False, kw_only=True)
class Op(Node):
    """A deterministic JAX primitive."""

    eqn: JaxprEqn
    body: Block | None = None
    """What it computes, if it wraps a function, as `custom_jvp` does. Only analyses read it."""

    @property
    def name(self) -> str:
        """The name of the primitive."""
        return self.eqn.primitive.name

    @property
    def params(self) -> dict[str, Any]:
        """The parameters of the primitive."""
        return self.eqn.params


@dataclass(eq=False, repr=False, kw_only=True)
class Draw(Node):
    """A random draw. Its inputs are the site's operands, then `live` if there is one."""

    site: Site
    live: Var | None
    """The lanes for which the draw counts, if not all."""


@dataclass(eq=False, repr=False, kw_only=True)
class Cost(Node):
    """Adds the sum of its input to the loss. Its output is the input, where the node is reached."""

    credit: bool = True
    """Whether the draws answer for it."""


@dataclass(eq=False, repr=False, kw_only=True)
class Cond(Node):
    """Runs the branch that its one input picks."""

    branches: list[Block] = field(default_factory=list)

    @property
    def blocks(self) -> list[Block]:
        return self.branches


@dataclass(eq=False, repr=False, kw_only=True)
class Loop(Node):
    """A loop. Its inputs and outputs, and those of its body, start with the carry."""

    carries: int
    body: Block = field(default_factory=Block)

    @property
    def blocks(self) -> list[Block]:
        return [self.body]


@dataclass(eq=False, repr=False, kw_only=True)
class Scan(Loop):
    """A loop of known length, which slices its other inputs and stacks its other outputs."""

    length: int
    reverse: bool
    unroll: int


@dataclass(eq=False, repr=False, kw_only=True)
class While(Loop):
    """A loop that steps each lane for as long as that lane of its last carry is true."""

    @property
    def lanes(self) -> Shape:
        """The shape of the predicate, which leads the shape of every carry."""
        return self.ins[-1].shape


def every_node(nodes: Iterable[Node]) -> Iterator[Node]:
    """These nodes and all inside them, the steps of the functions that they wrap included."""
    for node in nodes:
        yield node
        for block in [node.body] if isinstance(node, Op) and node.body else node.blocks:
            yield from every_node(block.nodes)


def parents(var: Var) -> list[Var]:
    """The variables from which `var` is computed in one step."""
    node = var.node
    if node is None:
        return []
    if isinstance(node, Cond):
        return [*node.ins, *(branch.outs[node.outs.index(var)] for branch in node.branches)]
    if not isinstance(node, Loop):
        return node.ins
    inside = var in node.body.ins
    i = (node.body.ins if inside else node.outs).index(var)
    if i >= node.carries:
        return [node.ins[i] if inside else node.body.outs[i]]
    if inside:
        return [node.ins[i], node.body.outs[i]]
    return [node.body.ins[i], *node.body.ins[-1:] * isinstance(node, While)]


def reachable(start: Iterable[Var], edges: Callable[[Var], Iterable[Var]] = parents) -> list[Var]:
    """`start` and every variable that `edges` leads to from there, each once."""
    found = list(dict.fromkeys(start))
    seen = set(found)
    for var in found:
        for other in edges(var):
            if other not in seen:
                seen.add(other)
                found.append(other)
    return found


def predicates(node: Node) -> list[Var]:
    """The variables that decide whether, and how often, `node` is reached."""
    around = (outer for outer in node.within if isinstance(outer, Cond | While))
    return [outer.ins[0] if isinstance(outer, Cond) else outer.body.ins[-1] for outer in around]


def scans_around(x: Node | Var) -> tuple[Scan, ...]:
    """The scans around `x` whose steps can be told apart: those outside every `while_loop`."""
    outside = itertools.takewhile(lambda node: not isinstance(node, While), x.within)
    return tuple(node for node in outside if isinstance(node, Scan))


def steps_around(x: Node | Var) -> Shape:
    """The lengths of `scans_around(x)`."""
    return tuple(scan.length for scan in scans_around(x))


def in_while(x: Node | Var) -> bool:
    """Whether `x` is inside a loop of unknown length."""
    return any(isinstance(node, While) for node in x.within)
