"""Lays out the paths of draws that branch, and the reruns of those that have alternatives.

Elements of a draw that never meet in one term run side by side: they share a path or a rerun.
So do whole draws that never meet.
"""

import math
from collections.abc import Mapping, Sequence

from adev_jax.analysis.credit.reach import Reach
from adev_jax.core.graph import Cond, Draw, Loop, in_while
from adev_jax.core.site import Site
from adev_jax.engine.branching.choices import Branches, Coupling, Reruns
from adev_jax.engine.limits import MAX_PATHS, MAX_RERUNS, MAX_RUNS
from adev_jax.errors import UnsupportedError


class Layout:
    """The paths, reruns and replicas of a program, which are within the limits."""

    def __init__(self, sites: Mapping[Draw, Site], terms: Sequence[Reach]) -> None:
        self._terms = terms
        self._groups: list[tuple[int, list[Draw]]] = []
        self._pending: dict[Draw, tuple[Coupling, int, int]] = {}
        self.reruns: dict[Draw, Reruns] = {}
        self.replicas = 1
        for node, site in sites.items():
            self.add(node, site)

    @property
    def num_paths(self) -> int:
        """How many joint paths there are."""
        return math.prod(size for size, _ in self._groups)

    @property
    def num_reruns(self) -> int:
        """How many times each path is run again."""
        return max((x.start + x.count for x in self.reruns.values()), default=0)

    @property
    def num_runs(self) -> int:
        """How many runs of the program one sample takes."""
        return self.num_paths * (1 + self.num_reruns) * self.replicas

    @property
    def branches(self) -> dict[Draw, Branches]:
        """The draws that branch."""
        sizes = [size for size, _ in self._groups]
        return {
            node: Branches(coupling, radix, math.prod(sizes[:group]))
            for node, (coupling, radix, group) in self._pending.items()
        }

    def add(self, node: Draw, site: Site) -> None:
        """Make room for a draw, or refuse."""
        rule = site.rule
        if rule.branches == rule.replicas == 1 and not rule.alternatives:
            return
        if not any(node in reach for reach in self._terms):
            return
        self.replicas = max(self.replicas, rule.replicas)
        if rule.branches > 1 or rule.alternatives:
            if in_while(node):
                raise _refusal(node, f"`{rule.name}` branches, in a loop of unknown length")
            coupling = Coupling.of(node, site, self._terms, rule.jointly)
            if rule.branches > 1:
                self._add_branches(node, rule.name, rule.branches, coupling)
            elif coupling.count:
                self._add_reruns(node, site, coupling)
        if (runs := self.num_runs) > MAX_RUNS:
            raise _refusal(node, f"The draws up to here take {runs:,} runs, over {MAX_RUNS:,}")

    def _add_branches(self, node: Draw, name: str, radix: int, coupling: Coupling) -> None:
        if coupling.count * math.log2(radix) > math.log2(MAX_PATHS):
            paths = f"{radix}**{coupling.count} joint paths"
            raise _refusal(node, f"`{name}` has {paths}, over the limit of {MAX_PATHS:,}")
        size, group = radix**coupling.count, len(self._groups)
        for i, (_, members) in enumerate(self._groups):
            if not any(self._meet(node, other) for other in members):
                group = i
                break
        else:
            self._groups.append((1, []))
        shared, members = self._groups[group]
        self._groups[group] = math.lcm(shared, size), [*members, node]
        self._pending[node] = coupling, radix, group
        if self.num_paths > MAX_PATHS:
            paths = f"{self.num_paths:,} joint paths, over the limit of {MAX_PATHS:,}"
            raise _refusal(node, f"With this `{name}`, the draws have {paths}")

    def _add_reruns(self, node: Draw, site: Site, coupling: Coupling) -> None:
        rule = site.rule
        ends = (x.start + x.count for other, x in self.reruns.items() if self._meet(node, other))
        total = coupling.count * rule.alternatives
        count = min(total, rule.max_reruns or total)
        self.reruns[node] = Reruns(coupling, rule.alternatives, max(ends, default=0), count)
        if self.num_reruns > MAX_RERUNS or total >= 2**30:
            reruns = f"{self.num_reruns:,} reruns, over the limit of {MAX_RERUNS:,}"
            raise _refusal(node, f"With this `{rule.name}`, the draws take {reruns}")

    def _meet(self, a: Draw, b: Draw) -> bool:
        for x, y in zip(a.within, b.within, strict=False):
            if x is not y or isinstance(x, Loop):
                break
            assert isinstance(x, Cond)
            if not any({a.id, b.id} <= branch.ids for branch in x.branches):
                return False
        return any(a in reach and b in reach for reach in self._terms)


def _refusal(node: Draw, problem: str) -> UnsupportedError:
    remedy = "Use `sample`, `reinforce` or `leave_one_out`, whose cost does not grow"
    if not in_while(node):
        remedy += ", or `weak(d, alternatives=m)`"
    return UnsupportedError(node.source.explain(f"{problem}. {remedy}."))
