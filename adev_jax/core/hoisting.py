"""The scopes of equations, with those that reverse mode has moved out of a `scan` restored.

JAX moves the steps that do not depend on the loop to just before it, and clears their scopes. Their
tracebacks still end in the loop's body, and not in the function that calls the loop.
"""

from collections.abc import Sequence

from jax.extend.core import JaxprEqn

DERIVATIVE = "jvp("
"""The start of the scope that JAX opens around each step of a derivative."""


def scopes(eqns: Sequence[JaxprEqn], in_a_loop: bool) -> list[str]:
    """The names of the scopes around each equation.

    A loop in a loop may have the same function as its body, so there every step before it counts.
    """
    names = [str(eqn.source_info.name_stack) for eqn in eqns]
    for i, loop in enumerate(eqns):
        if loop.primitive.name == "scan" and DERIVATIVE in names[i]:
            caller = None if in_a_loop else _traced_function(loop)
            for j in (j for j in reversed(range(i)) if DERIVATIVE not in names[j]):
                if caller and _traced_function(eqns[j]) == caller:
                    break
                names[j] += DERIVATIVE
    return names


def _traced_function(eqn: JaxprEqn) -> tuple[str, str, int] | None:
    if not (traceback := eqn.source_info.traceback) or not (frames := traceback.frames):
        return None
    return frames[-1].file_name, frames[-1].function_name, frames[-1].function_start_line
