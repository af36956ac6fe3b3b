"""Writes a program with `jax.random`, and threads its keys in one of the usual ways each time."""

from tests.random_programs import syntax as s
from tests.random_programs.samplers import REUSES, WAYS
from tests.random_programs.writer import Writer, parameters, predicate, show

REUSED = "a key is reused"
"""The excuse of a program in which one draw is made twice from one key."""
_SPLIT = "key, own = jr.split(key)"


class KeyedWriter(Writer):
    """Each function holds a `key` that is not yet used."""

    def __init__(self, rng, program):
        draws = [x for x in s.walk(program) if isinstance(x, s.Draw)]
        self.rng, self.twice = rng, rng.choice(draws) if REUSED in program.excuses else None

    def root(self, *args):
        key = self.rng.choice(["aj.random_key()"] * 7 + ["jr.key_data(aj.random_key())"])
        return self.function(*args, f"key = {key}")

    def write_draw(self, x):
        way = self.rng.randrange(len(WAYS[x.family]))
        sampler = f'samplers.of("{x.family}", {way}, {parameters(x)})'
        if x is self.twice:
            sampler = f'samplers.twice("{self.rng.choice(list(REUSES))}", {sampler})'
        yield _SPLIT
        yield f"{show(x.out)} = {sampler}(own)"

    def write_cond(self, x):
        threads = self.rng.random() < 0.5
        for name, block in ("yes", x.yes), ("no", x.no):
            yield from self.function(name, "key", block, returns="key, " * threads + "{}")
        if threads:
            yield f"key, {show(x.out)} = lax.cond({predicate(x.test)}, yes, no, key)"
        else:
            yield _SPLIT
            yield f"{show(x.out)} = lax.cond({predicate(x.test)}, yes, no, own)"

    def write_call(self, x):
        yield from self.function("call", "key, v0, v1", x.body, returns="key, {}")
        yield f"key, {show(x.out)} = jax.{x.wrapper}(call)(key, v0, v1)"

    def _keys(self, n):
        folded = f"jax.vmap(jr.fold_in, (None, 0))(own, jnp.arange({n}))"
        return self.rng.choice([f"jr.split(own, {n})", folded])

    def write_vmap(self, x):
        yield from self.function("lane", f"key, {show(x.row)}", x.body)
        yield _SPLIT
        args = f"{self._keys(x.rows.shape[0])}, {show(x.rows)}"
        yield f"{show(x.out)} = jax.vmap(lane, out_axes={x.out_axis})({args})"

    def write_scan(self, x):
        carry, row, n = show(x.carry), show(x.row), x.rows.shape[0]
        outs, way = f"{show(x.last)}, {show(x.stacked)}", self.rng.randrange(4)
        init, rows = show(x.init), show(x.rows)
        if way == 0:
            first, returns = f"key, {carry} = state", "(lambda a, b: ((key, a), b))({})"
            yield from self.function("step", f"state, {row}", x.body, first, returns=returns)
            outs, init = f"(key, {show(x.last)}), {show(x.stacked)}", f"(key, {init})"
        else:
            name, keys = f"keys{x.last.id}", self._keys(n)
            own = ["", "i", f"jr.fold_in({name}, i)", f"{name}[i]"][way]
            yield _SPLIT
            yield f"{name} = {'own' if way == 2 else keys}"
            first = f"i, {row} = rows", f"key = {own}"
            yield from self.function("step", f"{carry}, rows", x.body, *first)
            rows = f"({name if way == 1 else f'jnp.arange({n})'}, {rows})"
        yield f"{outs} = lax.scan(step, {init}, {rows}, reverse={x.reverse})"

    def write_while(self, x):
        name, way = f"keys{x.last.id}", self.rng.randrange(3)
        if way == 0:
            yield from super().write_while(x, more="key")
            yield "key = state[-1]"
        else:
            yield _SPLIT
            yield f"{name} = {'own' if way == 1 else self._keys(x.limit)}"
            own = f"jr.fold_in({name}, count)" if way == 1 else f"{name}[count]"
            yield from super().write_while(x, f"key = {own}")
