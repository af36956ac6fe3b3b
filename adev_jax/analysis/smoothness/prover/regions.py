"""Chooses which variables a formula expands. The fewer, the easier a boundary is to solve."""

from collections.abc import Callable, Iterable, Iterator

from adev_jax.analysis.smoothness.prover.elements import identity, is_elementwise, operands, whole
from adev_jax.analysis.smoothness.prover.symbolic import COPIES
from adev_jax.core.graph import Cond, Op, Var, reachable

_MAX_STEPS, _WIDE, _NARROW = 120, 40, 8
Test = Callable[[Var], bool]


def around_a_boundary(root: Var, boundary: Op, jumps: Test) -> Iterator[set[Var]]:
    """Regions that hold what `jumps`, and reach further and further back from the boundary."""

    def region(horizon: Var | None) -> set[Var]:
        alike = _is_like(horizon)
        return _region(
            root, _WIDE, jumps, lambda x: bool(horizon and x.id < horizon.id) or alike(x)
        )

    return _distinct(map(region, _horizons(boundary)))


def behind(root: Var) -> set[Var]:
    """The widest region."""
    return _region(root, _WIDE)


def _horizons(node: Op) -> list[Var | None]:
    older = [x for x in _region(node.outs[0], _NARROW) if x.node is not node and not _is_copy(x)]
    return [*sorted(older, key=lambda x: -x.id)[:3], None]


def _is_like(var: Var | None) -> Test:
    name = var and identity(var)
    return lambda x: var is not None and identity(x) == name


def _distinct(regions: Iterable[set[Var]]) -> Iterator[set[Var]]:
    seen = []
    for region in regions:
        if region not in seen:
            seen.append(region)
            yield region


def _region(
    root: Var, limit: int, needed: Test = lambda _: False, stop: Test = lambda _: False
) -> set[Var]:
    """The elementwise steps behind `root`: those needed, and the nearest `limit` others."""
    region: set[Var] = set()

    def expand(var: Var) -> list[Var]:
        nonlocal limit
        known = is_elementwise(var.node) if isinstance(var.node, Op) else isinstance(var.node, Cond)
        if not known or len(region) >= _MAX_STEPS:
            return []
        if not needed(var) and not _is_copy(var):
            if not limit or stop(var):
                return []
            limit -= 1
        region.add(var)
        return [x for x, _ in operands(whole(var))]

    reachable([root], expand)
    return region


def _is_copy(var: Var) -> bool:
    return isinstance(node := var.node, Op) and node.name in COPIES and not node.body
