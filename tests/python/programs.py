"""Seeded programs of three integers, which use every construct that `branching` rewrites."""

import linecache
import random

NAMES = "abc"


def define(source, name="f", **names):
    """A function from source that Python can find, as it can that of a notebook's cell."""
    file = f"<program {hash(source)}>"
    linecache.cache[file] = len(source), None, source.splitlines(True), file
    exec(compile(source, file, "exec"), names)
    return names[name]


def generate(seed):
    """The source of `f(x, y)`. Its result shows the `nonlocal` count too."""
    writer = _Writer(random.Random(seed))
    body = ["nonlocal n", "a, b, c = x, y, 1", *writer.block(3, False), "return a + 2 * b + 3 * c"]
    bump = ["nonlocal n", "if k % 2: return k > 2", "n = (3 * n + k) % 101", "return n % 3 == 0"]
    outer = [
        "n = 0",
        "def bump(k):",
        *_indent(bump),
        "def run():",
        *_indent(body),
        "return run(), n",
    ]
    return "\n".join(["def f(x, y):", *_indent(outer), ""])


def _indent(lines):
    return ["    " + line for line in lines]


class _Writer:
    def __init__(self, rng):
        self.rng, self.loops = rng, 0

    def pick(self, *options):
        return self.rng.choice(options)()

    def atom(self):
        return self.rng.choice([*NAMES, *NAMES, "n", "0", "2", "5"])

    def number(self, depth=2):
        if not depth:
            return self.atom()
        inner = lambda: self.number(depth - 1)
        return self.pick(
            self.atom,
            lambda: f"({inner()} + {inner()}) % 7",
            lambda: f"({inner()} * 3 - {inner()}) % 5",
            lambda: f"({inner()} if {self.test(depth - 1)} else {inner()})",
            lambda: f"({inner()} {self.rng.choice(['and', 'or'])} {inner()})",
            lambda: f"({self.rng.choice(NAMES)} := {inner()})",
        )

    def test(self, depth=1):
        simple = [
            lambda: f"{self.atom()} < {self.atom()}",
            lambda: f"{self.atom()} % 2",
            lambda: f"1 <= {self.atom()} < {self.atom()}",
            lambda: f"bump({self.atom()})",
        ]
        joined = lambda: f"({self.test(0)} {self.rng.choice(['and', 'or'])} {self.test(0)})"
        return self.pick(*simple, *[joined, lambda: f"not {joined()}"] * depth)

    def block(self, depth, in_loop):
        count = self.rng.randint(1, 3 if depth > 1 else 2)
        return [line for _ in range(count) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        assign = lambda: [f"{self.rng.choice(NAMES + 'n')} = {self.number()}"]
        jump = lambda: self.rng.choice(
            [f"return {self.atom()}", *["break", "continue"] * 2 * in_loop]
        )
        leave = lambda: [f"if {self.test()}:", *_indent([*assign(), jump()])]
        if not depth:
            return self.pick(assign, assign, leave)
        arm = lambda head: [head, *_indent(self.block(depth - 1, in_loop))]
        maybe = lambda head: arm(head) if self.rng.random() < 0.4 else []
        chain = lambda: [
            line
            for i in range(8)
            for line in (
                f"{'el' * bool(i)}if {self.test(0)}:",
                "    " + self.pick(jump, lambda: assign()[0]),
            )
        ]
        return self.pick(
            assign,
            leave,
            lambda: arm(f"if {self.test()}:") + maybe(f"elif {self.test()}:") + maybe("else:"),
            lambda: self.loop(depth) + maybe("else:"),
            lambda: self.loop(depth) + maybe("else:"),
            lambda: self.pick(
                lambda: chain() + maybe("else:"), lambda: arm("with memoryview(b''):")
            ),
        )

    def loop(self, depth):
        self.loops += 1
        i = f"i{self.loops}"
        head = self.pick(
            lambda: [f"for {i} in range(2):"],
            lambda: [f"for _, {i} in enumerate([a, 3]):"],
            lambda: [f"for {i} in range({self.atom()} % 4):"],
            lambda: [f"for {i} in range({self.atom()} % 5, 0, -2):"],
            lambda: [f"{i} = 0", f"while {i} < 3 and {self.test()}:", f"    {i} += 1"],
            lambda: [f"{i} = 0", "while True:", f"    {i} += 1", f"    if {i} > a % 3: break"],
        )
        return [*head, *_indent([f"c = (c + {i}) % 7", *self.block(depth - 1, True)])]
