"""The syntax of a random program. Every value is an array of floats."""

from dataclasses import dataclass, fields, is_dataclass

import numpy as np

THETA = (0.2, -0.3, 0.4)
"""Where every program is differentiated."""
SECOND_ORDER = (
    "forward over reverse",
    "forward over scanned reverse",
    "reverse over reverse",
    "forward over forward",
)
MODES = "reverse", "forward", *SECOND_ORDER

node = dataclass(frozen=True)


@node
class Name:
    """A variable. The first three are the elements of theta."""

    id: int
    shape: tuple


@node
class Constant:
    values: tuple
    shape: tuple


@node
class Apply:
    """One of `operations.OPERATIONS`."""

    operation: str
    args: tuple
    params: tuple
    shape: tuple


@node
class Block:
    statements: tuple
    results: tuple


@node
class Let:
    out: Name
    value: object


@node
class Cost:
    value: object
    credit: bool = True


@node
class Draw:
    """`u` and `v` lie in [-1, 1] and set the parameters. With a `threshold`, `out` is 0 or 1.

    `cuts` are for the oracle: the values of the draw at which what follows has a jump or a kink.
    If it is `ranked`, each element is also cut at the largest of those before it.
    """

    out: Name
    strategy: str
    family: str
    u: object
    v: object
    threshold: float | None = None
    cuts: tuple = ()
    ranked: bool = False


@node
class Cond:
    """Runs `yes` if `test` is above a half."""

    out: Name
    test: object
    yes: Block
    no: Block


@node
class Scan:
    """The results of the body are the next carry and a row of `stacked`."""

    last: Name
    stacked: Name
    carry: Name
    row: Name
    init: object
    rows: object
    body: Block
    reverse: bool


@node
class While:
    """The results of the body are the next carry and a test, as in `Cond`, of whether to go on.

    The body sees the last test as `alive`, which is zero only in a lane that has finished. A
    `guard` is a comparison of the carry, which must also hold before each step.
    """

    last: Name
    carry: Name
    alive: Name
    init: object
    body: Block
    limit: int
    guard: object = None


@node
class Vmap:
    """Maps over the first axis of `rows`, and stacks along `out_axis`, which is 0 or -1."""

    out: Name
    row: Name
    rows: object
    body: Block
    out_axis: int


@node
class Call:
    """Runs the body under `jit` or `checkpoint`."""

    out: Name
    wrapper: str
    body: Block


@node
class Expect:
    """`out` is an estimator of the mean of the body, whose draws and costs are its own."""

    out: Name
    body: Block


@node
class Program:
    """`mode` is one of `MODES`. `excuses` are the reasons for which a refusal is right.

    With `keys`, which seeds how they are threaded, its draws are written with `jax.random`.
    """

    body: Block
    options: tuple = ()
    mode: str = "reverse"
    direction: tuple = (1.0, 0.0, 0.0)
    excuses: tuple = ()
    keys: int = 0

    @property
    def order(self):
        return 2 if self.mode in SECOND_ORDER else 1

    @property
    def basis(self):
        """The directions of the first derivative. The second is always along `direction`."""
        return np.eye(len(THETA)) if self.mode.endswith("reverse") else np.array([self.direction])


def walk(tree):
    """Every node of a tree."""
    if is_dataclass(tree):
        yield tree
        tree = tuple(getattr(tree, field.name) for field in fields(tree))
    if isinstance(tree, tuple):
        for child in tree:
            yield from walk(child)
