"""Why some draws cannot be summed out at a cost that is linear in their number."""

from adev_jax.core.graph import Node, Scan, Var
from adev_jax.core.source import Source


class Obstacle(Exception):
    """A reason, as sentences, and the line that it is about."""

    def __init__(self, why: str, at: Node) -> None:
        super().__init__(at.source.explain(why))


def of_a_carry(scan: Scan, i: int, problem: str, remedy: str) -> Obstacle:
    """An obstacle that names a part of a carry, and the line that computes it."""
    var: Var = scan.body.ins[i]
    part = "The carry" if scan.carries == 1 else f"Leaf {i} of the carry"
    made = scan.body.outs[i].node
    at = made if made and _is_known(made.source) else scan
    return Obstacle(f"{part}, of type {var.dtype}{list(var.shape)}, {problem}. {remedy}", at)


def _is_known(source: Source) -> bool:
    return bool(source.line.line)
