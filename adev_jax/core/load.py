"""Turns a jaxpr into a graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from adev_jax.core import callbacks, primitives
from adev_jax.core.arrays import where_lanes
from adev_jax.core.compat import current_traceback, open_jaxpr, scan_arity
from adev_jax.core.graph import Block, Call, Cond, Const, Cost, Draw, Node, Op, Scan, Var, While
from adev_jax.core.hoisting import DERIVATIVE, scopes
from adev_jax.core.orders import later_p, watch_p
from adev_jax.core.source import Frame, Source
from adev_jax.core.staging import promoting
from adev_jax.errors import UnsupportedError

ASSUME_SMOOTH = "adev_assume_smooth"
"""The name of the scope inside which jumps are not reported."""

_CALLS = {"jit", "call", "closed_call", "eval_jaxpr"}
_WRAPPERS = {"custom_jvp_call", "custom_vjp_call", "jit", "shard_map"}
_KEPT_WHOLE = {"searchsorted"}
"""Functions whose jumps are known by their name, and hard to see in their steps."""
N = TypeVar("N", bound=Node)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """One call of a `jax.checkpoint` function."""

    prevent_cse: bool
    policy: Any


@dataclass(frozen=True)
class Cursor:
    """The place in the graph where the next node goes."""

    block: Block
    source: Source
    within: tuple[Node, ...] = ()
    checkpoints: tuple[Checkpoint, ...] = ()
    assumed_smooth: bool = False
    settled: bool = False
    differentiated: bool = False
    masks: list[Var] = field(default_factory=list)

    def add(self, kind: type[N], ins: Sequence[Var], outs: Sequence[Any], **fields: Any) -> N:
        """Append a node whose outputs have the shapes and dtypes of `outs`."""
        node = kind(
            ins=list(ins),
            source=self.source,
            within=self.within,
            checkpoints=self.checkpoints,
            assumed_smooth=self.assumed_smooth,
            settled=self.settled,
            differentiated=self.differentiated,
            **fields,
        )
        node.outs = [Var(aval.shape, aval.dtype, self.within, node) for aval in outs]
        self.block.nodes.append(node)
        return node

    def enter(self, node: Node, block: Block, ins: Sequence[Any] = ()) -> "Cursor":
        """The place at the start of a body of `node`, whose inputs are like `ins`."""
        within = (*self.within, node)
        block.ins = [Var(x.shape, x.dtype, within, node) for x in ins]
        return replace(self, block=block, within=within, checkpoints=())

    def like(self, node: Node) -> "Cursor":
        """This place, for nodes that stand for a node of another graph."""
        return replace(
            self,
            source=node.source,
            checkpoints=node.checkpoints,
            assumed_smooth=self.assumed_smooth or node.assumed_smooth,
            settled=node.settled,
            differentiated=node.differentiated,
        )

    def apply(self, fn: Callable[..., Any], *args: Any) -> Any:
        """Append the steps of a function from pytrees of arrays to a pytree of arrays."""
        types = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), args)
        with jax.disable_jit(False), promoting():
            jaxpr, out = jax.make_jaxpr(fn, return_shape=True)(*types)
        return jax.tree.unflatten(
            jax.tree.structure(out), self.inline(jaxpr, jax.tree.leaves(args))
        )

    def inline(self, jaxpr: Any, args: Sequence[Var]) -> list[Var]:
        """Append the equations of a jaxpr."""
        jaxpr, consts = open_jaxpr(jaxpr)
        return self.equations(jaxpr, [*map(_const, consts), *args])

    def equations(self, jaxpr: Any, values: Sequence[Var]) -> list[Var]:
        """As `inline`, given variables for the constants and the arguments."""
        env = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))

        def read(atom: Any) -> Var:
            return _const(atom.val, atom.aval) if isinstance(atom, Literal) else env[atom]

        in_a_loop = any(isinstance(node, Scan) for node in self.within)
        for eqn, names in zip(jaxpr.eqns, scopes(jaxpr.eqns, in_a_loop), strict=True):
            cursor = replace(
                self,
                source=Source(eqn.source_info.traceback, self.source),
                assumed_smooth=self.assumed_smooth or ASSUME_SMOOTH in names,
                differentiated=self.differentiated or DERIVATIVE in names,
            )
            outs = _load_eqn(cursor, eqn, [read(atom) for atom in eqn.invars])
            env.update(zip(eqn.outvars, outs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]


def load(jaxpr: Any) -> tuple[Block, list[Any]]:
    """The graph of a closed jaxpr, and the tracers that it closes over: its last inputs."""
    jaxpr, consts = open_jaxpr(jaxpr)
    args = [Var(var.aval.shape, var.aval.dtype) for var in jaxpr.invars]
    tracers = {Var(x.shape, x.dtype): x for x in consts if isinstance(x, jax.core.Tracer)}
    hoisted = iter(tracers)
    known = [next(hoisted) if isinstance(x, jax.core.Tracer) else _const(x) for x in consts]
    block = Block([*args, *tracers])
    block.outs = Cursor(block, Source(current_traceback())).equations(jaxpr, [*known, *args])
    return block, list(tracers.values())


def _const(value: Any, aval: Any = None) -> Const:
    aval = jax.typeof(value) if aval is None else aval
    return Const(aval.shape, aval.dtype, value=value)


def _load_eqn(at: Cursor, eqn: JaxprEqn, ins: list[Var]) -> list[Var]:
    primitive, params = eqn.primitive, eqn.params
    avals: list[Any] = [var.aval for var in eqn.outvars]
    live = at.masks[-1] if at.masks else None
    if primitive is primitives.draw_p:
        return at.add(Draw, [*ins, *at.masks[-1:]], avals, site=params["site"], live=live).outs
    if primitive is primitives.cost_p:
        cost = at.apply(lambda m, c: where_lanes(m, c, 0), live, *ins) if live else ins[0]
        at.add(Cost, [cost], [cost], credit=params["credit"])
        return []
    if primitive is primitives.enter_mask_p:
        mask = at.apply(lambda m, n: where_lanes(m, n, False), live, *ins) if live else ins[0]
        at.masks.append(mask)
        return []
    if primitive is primitives.exit_mask_p:
        at.masks.pop()
        return []
    if primitive.name == "pvary":  # The engine runs without `shard_map`'s types.
        return ins
    if primitive is watch_p:  # A transform inside the program is analysed with it.
        return ins
    if primitive is later_p:
        return [_const(np.zeros(aval.shape, aval.dtype)) for aval in avals]
    if primitive.name in _CALLS and params.get("name") not in _KEPT_WHOLE:
        return _load_call(at, eqn, ins)
    if primitive.name == "remat2":
        checkpoint = Checkpoint(params["prevent_cse"] is not False, params["policy"])
        return replace(at, checkpoints=(*at.checkpoints, checkpoint)).inline(params["jaxpr"], ins)
    if primitive.name == "cond" and "branches_platforms" not in params:
        return _load_cond(at, eqn, ins)
    if primitive.name == "scan":
        return _load_scan(at, eqn, ins)
    if primitive.name == "while":
        return _load_while(at, eqn, ins)
    return load_op(at, eqn, ins)


def _load_call(at: Cursor, eqn: JaxprEqn, ins: list[Var]) -> list[Var]:
    nodes, start = at.block.nodes, len(at.block.nodes)
    jaxpr = eqn.params.get("jaxpr") or eqn.params["call_jaxpr"]
    outs, info = at.inline(jaxpr, ins), open_jaxpr(jaxpr)[0].debug_info
    name = f"{Frame(info.func_filename or '', 0, '').module}.{info.func_name}"
    at.block.calls.append(Call(name, at.source, ins, nodes[start:], outs))
    return outs


def _load_cond(at: Cursor, eqn: JaxprEqn, ins: list[Var]) -> list[Var]:
    node = at.add(Cond, ins[:1], [var.aval for var in eqn.outvars])
    for jaxpr in eqn.params["branches"]:
        node.branches.append(branch := Block())
        branch.outs = at.enter(node, branch).inline(jaxpr, ins[1:])
    return node.outs


def _load_scan(at: Cursor, eqn: JaxprEqn, ins: list[Var]) -> list[Var]:
    consts, carries = scan_arity(eqn)
    jaxpr = eqn.params["jaxpr"]
    options = {name: eqn.params[name] for name in ("length", "reverse", "unroll")}
    node = at.add(Scan, ins[consts:], [var.aval for var in eqn.outvars], carries=carries, **options)
    inside = at.enter(node, node.body, jaxpr.in_avals[consts:])
    node.body.outs = inside.inline(jaxpr, [*ins[:consts], *node.body.ins])
    return node.outs


def _load_while(at: Cursor, eqn: JaxprEqn, ins: list[Var]) -> list[Var]:
    split = eqn.params["cond_nconsts"]
    consts = split + eqn.params["body_nconsts"]
    cond, body = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"]
    init = [*ins[consts:], *at.inline(cond, [*ins[:split], *ins[consts:]])]
    node = at.add(While, init, init, carries=len(init))
    inside = at.enter(node, node.body, init)
    carry = inside.inline(body, [*ins[split:consts], *node.body.ins[:-1]])
    node.body.outs = [*carry, *inside.inline(cond, [*ins[:split], *carry])]
    return node.outs[:-1]


def load_op(at: Cursor, eqn: JaxprEqn, ins: list[Var]) -> list[Var]:
    """Append one deterministic equation."""
    name = eqn.primitive.name
    if primitives.EFFECT in eqn.effects:
        reason = f"A draw or `add_cost` is inside `{name}`, which hides it from the estimator."
        raise UnsupportedError(at.source.explain(f"{reason} Draw outside, and pass the value in."))
    avals = [var.aval for var in eqn.outvars]
    if not all(isinstance(x.aval, jax.core.ShapedArray) for x in (*eqn.invars, *eqn.outvars)):
        reason = f"`{name}` works on a mutable reference or a token, which cannot be replayed."
        raise UnsupportedError(at.source.explain(f"{reason} Pass arrays in and out instead."))
    node = at.add(Op, ins, avals, eqn=callbacks.mappable(eqn))
    if name in _WRAPPERS:
        node.body = Block()
        jaxpr = eqn.params.get("call_jaxpr") or eqn.params["jaxpr"]
        node.body.outs = replace(at, block=node.body).inline(jaxpr, ins)
    elif name == "cond":  # The branches are one function, written for different platforms.
        node.body = Block()
        node.body.outs = replace(at, block=node.body).inline(eqn.params["branches"][-1], ins[1:])
    return node.outs
