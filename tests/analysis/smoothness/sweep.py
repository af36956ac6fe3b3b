"""Runs the check on each call of `functions.py`, and looks for jumps numerically.

`python -m tests.analysis.smoothness.sweep` prints the figures. `--labels` also tests every label.
"""

import re
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from adev_jax.analysis.queries import causes
from adev_jax.core.closure import trace
from tests.analysis.smoothness.functions import MODULES

_real = lambda rng: rng.uniform(-3, 3, 3)
_positive = lambda rng: rng.uniform(0.2, 3, 3)
_unit = lambda rng: rng.uniform(0.02, 0.98, 3)
_matrix = lambda rng: rng.normal(size=(3, 3))
_definite = lambda rng: (m := _matrix(rng)) @ m.T + np.eye(3)
ARGUMENTS = {
    **dict.fromkeys("xyz", _real),
    **dict.fromkeys("abc", _positive),
    **dict.fromkeys("pq", _unit),
    **dict.fromkeys("MN", _matrix),
    "S": _definite,
}
_SCOPE = {"jax": jax, "jnp": jnp, "optax": optax, "k": np.arange(3), "knots": np.arange(-1.0, 2)}


class Call(NamedTuple):
    function: str
    arguments: str

    def __str__(self):
        return self.function + self.arguments.replace("!", "")

    @property
    def names(self):
        return list(
            dict.fromkeys(re.findall(r"\b[xyzabcpqMNS]\b(?!=)", self.arguments.replace("!", "")))
        )

    def jumps_in(self, name):
        return f"{name}!" in self.arguments

    def __call__(self, *values):
        result = eval(str(self), _SCOPE | dict(zip(self.names, values, strict=True)))
        return jnp.concatenate([jnp.ravel(x).real.astype(float) for x in jax.tree.leaves(result)])

    def draw(self, rng):
        return [ARGUMENTS[name](rng) for name in self.names]


def calls(module):
    """The calls of those functions of a module that this version of it has."""
    for names, arguments in MODULES[module]:
        for name in names.split():
            if hasattr(eval(module, _SCOPE), name.partition(".")[0]):
                yield Call(f"{module}.{name}", arguments)


def refusals(call):
    """For each argument, why the check refuses it, or None."""
    block, _, _ = trace(call, *call.draw(np.random.default_rng(0)))
    return dict(zip(call.names, causes(block, {}), strict=True))


def numerical_jumps(call, segments=24, points=33, zooms=8):
    """The arguments with a step that does not shrink as a segment is narrowed around it."""
    rng, found = np.random.default_rng(0), set()
    with jax.enable_x64():
        batched = jax.jit(jax.vmap(call))
        for i, name in [*enumerate(call.names)] * segments:
            starts, steps = call.draw(rng), []
            low, high = starts[i], call.draw(rng)[i]
            for _ in range(zooms if name not in found else 0):
                args = [np.broadcast_to(x, (points, *x.shape)) for x in starts]
                args[i] = np.linspace(low, high, points)
                values = np.asarray(batched(*args))
                with np.errstate(invalid="ignore"):
                    change = np.diff(values, axis=0)
                    change = np.where(np.isfinite(change), change, 0)
                size = np.abs(change - np.median(change, axis=0)).max(axis=1)
                j = size.argmax()
                low, high = args[i][j], args[i][j + 1]
                rounding = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)
                steps.append(size[j] - rounding)
            if steps and steps[-1] > 1e-5 and 0.9 < steps[-1] / max(steps[-3], 1e-9) < 1.1:
                found.add(name)
    return found


def main():
    results = {call: refusals(call) for module in MODULES for call in calls(module)}
    pairs = [(call, name, cause) for call, row in results.items() for name, cause in row.items()]
    jumping = [x for x in pairs if x[0].jumps_in(x[1])]
    continuous = [x for x in pairs if not x[0].jumps_in(x[1])]
    accepted, refused = [x for x in jumping if not x[2]], [x for x in continuous if x[2]]
    count = lambda rows: f"{len(rows)} arguments of {len({x[0].function for x in rows})} functions"
    print(f"JAX {jax.__version__}: {len(results)} calls, {count(pairs)}")
    print(f"jumping: {count(jumping)}; accepted: {count(accepted)}")
    print(f"continuous: {count(continuous)}; refused: {count(refused)}")
    for call, name, cause in accepted + refused:
        print(f"  {call} in {name}: {cause.what if cause else 'ACCEPTED'}")
    for call in results if "--labels" in sys.argv else ():
        if (found := numerical_jumps(call)) != set(filter(call.jumps_in, call.names)):
            print(f"  the label of {call} differs: it jumps numerically in {sorted(found)}")


if __name__ == "__main__":
    main()
