"""The syntax of a random program. Every value is an array of floats."""

from dataclasses import dataclass, fields, is_dataclass

THETA = (0.2, -0.3, 0.4)
"""Where every program is differentiated."""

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
class Cost:
    value: object


@node
class Draw:
    """`u` and `v` lie in [-1, 1] and set the parameters. With a `threshold`, `out` is 0 or 1."""

    out: Name
    strategy: str
    family: str
    u: object
    v: object
    threshold: float | None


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
    """The results of the body are the next carry and a test, as in `Cond`, of whether to go on."""

    last: Name
    carry: Name
    init: object
    body: Block
    limit: int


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
class Program:
    body: Block
    options: tuple = ()
    forward: bool = False


def walk(tree):
    """Every node of a tree."""
    if is_dataclass(tree):
        yield tree
        tree = tuple(getattr(tree, field.name) for field in fields(tree))
    if isinstance(tree, tuple):
        for child in tree:
            yield from walk(child)
