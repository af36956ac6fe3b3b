"""Prints the integrand of a witness as source that a person can read."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from adev_jax.core.graph import (
    Block,
    Cond,
    Const,
    Cost,
    Draw,
    Loop,
    Node,
    Op,
    Scan,
    Var,
    scans_around,
    steps_around,
)
from adev_jax.core.noise import count_words
from adev_jax.core.struct import Struct
from adev_jax.engine.integrand import Integrand
from adev_jax.tools.expressions import Expression, apply, is_silent, literal

_INLINE = 50


def listing(integrand: Integrand, inputs: Sequence[str]) -> str:
    """The function `h`, then those of the inner estimators that it calls."""
    roots = list(dict.fromkeys(name.split("[")[0].split(".")[0] for name in inputs))
    return _Listing(integrand, "h", inputs, roots, itertools.count(1)).text()


class _Listing:
    def __init__(
        self,
        integrand: Integrand,
        name: str,
        inputs: Sequence[str],
        signature: Sequence[str],
        serial: Iterator[int],
    ) -> None:
        self.integrand, self.block, self.name, self.serial = (
            integrand,
            integrand.block,
            name,
            serial,
        )
        self.signature = ", ".join([*signature, "s"])
        self.names = {var: Expression(x) for var, x in zip(self.block.ins, inputs, strict=True)}
        nodes = list(self.block.walk())
        reads = [
            *(x.ins for x in nodes),
            *(b.outs for x in nodes for b in x.blocks),
            self.block.outs,
        ]
        self.uses = Counter(var for group in reads for var in group)
        self.steps: dict[Node, str] = {}
        self.inner: list[str] = []

    def text(self) -> str:
        body = ["weight = 1.0", *["cost = 0.0"] * bool(self.block.costs), *self._block(self.block)]
        result = self._of(self.block.outs[0])
        body.append(
            f"return weight * {f'({result.text} + cost)' if self.block.costs else result.at(6)}"
        )
        name, signature, lines = self.name, self.signature, []
        if self.integrand.layout.branches:
            total = f"sum({name}_given({signature}, c) for c in every_choice)"
            lines = [f"def {name}({signature}):", f"    return {total}", ""]
            name, signature = f"{name}_given", f"{signature}, c"
        return "\n\n".join(
            ["\n".join([*lines, f"def {name}({signature}):", *_indented(body)]), *self.inner]
        )

    def _of(self, var: Var) -> Expression:
        return literal(var) if isinstance(var, Const) else self.names[var]

    def _fresh(self, variables: Sequence[Var]) -> str:
        self.names.update((var, Expression(f"x{next(self.serial)}")) for var in variables)
        return self._joined(variables)

    def _joined(self, variables: Sequence[Var]) -> str:
        return ", ".join(self._of(var).text for var in variables)

    def _assign(self, targets: Sequence[Var], values: Sequence[Var]) -> list[str]:
        return [f"{self._joined(targets)} = {self._joined(values)}"] if targets else []

    def _block(self, block: Block) -> Iterator[str]:
        for node in block.nodes:
            match node:
                case Op():
                    value, out = apply(node, list(map(self._of, node.ins))), node.outs[:1]
                    short = (
                        len(node.outs) == 1 and self.uses[out[0]] <= 1 and len(value.text) < _INLINE
                    )
                    if short or (is_silent(node) and value.text.isidentifier()):
                        self.names[out[0]] = value
                    else:
                        yield f"{self._fresh(node.outs) or '_'} = {value.text}"
                case Cost():
                    text = self._joined(node.ins)
                    yield f"cost += sum({text})" if node.ins[0].shape else f"cost += {text}"
                case Draw():
                    yield from self._draw(node)
                case Cond():
                    yield from self._cond(node)
                case Loop():
                    yield from self._loop(node)

    def _cond(self, node: Cond) -> Iterator[str]:
        self._fresh(node.outs)
        index, last = self._of(node.ins[0]), len(node.branches) - 1
        for i, branch in reversed(list(enumerate(node.branches))):
            test = index.text if last == 1 else f"{index.at(2)} == {i}"
            yield f"{'if' if i == last else 'elif'} {test}:" if i else "else:"
            others = (b for b in node.branches if b is not branch)
            unread = [self._seed(x) for b in others for x in b.draws if x in self.integrand.seeded]
            padding = [f"weight *= normal_pdf({seed})  # not read here" for seed in unread]
            lines = [*self._block(branch), *self._assign(node.outs, branch.outs), *padding]
            yield from _indented(lines or ["pass"])

    def _loop(self, node: Loop) -> Iterator[str]:
        n, body = node.carries, node.body
        self._fresh(body.ins[:n])
        yield from self._assign(body.ins[:n], node.ins[:n])
        self.names.update(zip(node.outs[:n], map(self._of, body.ins[:n]), strict=True))
        t = self.steps[node] = f"t{len(self.steps) + 1}"
        for outer, inner in zip(node.ins[n:], body.ins[n:], strict=True):
            self.names[inner] = Expression(f"{self._of(outer).at(9)}[{t}]")
        yield from (f"{self._fresh([var])} = empty({var.shape})" for var in node.outs[n:])
        if isinstance(node, Scan):
            steps = f"range({node.length})"
            yield f"for {t} in {f'reversed({steps})' if node.reverse else steps}:"
        else:
            yield f"while {self._of(body.ins[-1]).text}:"
        lines = list(self._block(body))
        for stack, value in zip(node.outs[n:], body.outs[n:], strict=True):
            lines.append(f"{self._of(stack).text}[{t}] = {self._of(value).text}")
        yield from _indented([*lines, *self._assign(body.ins[:n], body.outs[:n])] or ["pass"])

    def _this_step(self, node: Draw) -> str:
        steps = [self.steps.get(scan, ":") for scan in scans_around(node)]
        return f"[{', '.join(steps)}]" if steps else ""

    def _seed(self, node: Draw) -> str:
        seeds = self.integrand.seeds
        start = count_words([noise for i, noise in seeds.items() if i < node.id])
        size, leaves = count_words(seeds[node.id]), jax.tree.leaves(seeds[node.id])
        inner = hasattr(self.integrand.sites[node].rule, "inner")
        shape = (*steps_around(node), *node.site.lanes, -1) if inner else leaves[0].shape
        if not shape:
            return f"s[{start}]"
        reshape = f".reshape{shape}" if len(shape) > 1 else ""
        return f"s[{start}:{start + size}]{reshape}{self._this_step(node)}"

    def _draw(self, node: Draw) -> Iterator[str]:
        site = self.integrand.sites[node]
        rule: Any = site.tree.unflatten([self._of(node.ins[i]) for i in site.operands])
        x, branches = self._fresh(node.outs), list(self.integrand.layout.branches)
        if inner := getattr(rule, "inner", None):
            name = f"h{next(self.serial)}"
            names = [f"a{i}" for i in range(len(rule.inputs))]
            self.inner.append(_Listing(inner, name, names, names, self.serial).text())
            arguments = ", ".join([*(arg.text for arg in rule.inputs), self._seed(node)])
            yield f"{x}, mass = split_off_weight({name}, {arguments})  # {x} * mass == {name}(...)"
            yield "weight *= mass"
            return
        given = f"c[{branches.index(node)}]{self._this_step(node)}" if node in branches else "0"
        value, weight = rule.formula(
            self._seed(node) if node in self.integrand.seeded else given, x, _show
        )
        weight = f"where({self._of(node.live).text}, {weight}, unread)" if node.live else weight
        yield f"{x} = {value}"
        yield f"weight *= prod({weight})" if site.shape else f"weight *= {weight}"


def _show(part: Any, precedence: int = 0) -> str:
    """A parameter, or a distribution with its parameters."""
    if isinstance(part, Expression):
        return part.at(precedence)
    parts = {k: x for k, x in vars(part).items() if isinstance(x, Expression | Struct)}
    arguments = ", ".join(f"{name}={_show(x)}" for name, x in parts.items())
    return f"{getattr(part, 'name', 'function')}({arguments})"


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]
