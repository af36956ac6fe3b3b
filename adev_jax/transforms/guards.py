"""Refuses a derivative that would be biased, at the moment that someone asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from adev_jax.analysis.smoothness.kinks import Kinks
from adev_jax.core.graph import Var
from adev_jax.core.orders import Orders
from adev_jax.core.rule import Cause
from adev_jax.engine.plan import Plan
from adev_jax.errors import SmoothnessError, UnsupportedError
from adev_jax.transforms.stops import review_stops

_THROUGH_A_DRAW = (
    "Make that draw with `sample`, `reinforce` or `weak`, whose values may be used freely."
)
_DIRECT = (
    "Use a continuous function, such as `jnp.maximum` or a sigmoid. Or draw the decision itself "
    "with `sample`: `Bernoulli(p)` for `uniform() < p`, `Normal(theta, s)` for a threshold that "
    "moves, or `Categorical(logits=theta)` for a whole number."
)
_OR_ASSUME = "If the result is in fact continuous, wrap the function in `assume_smooth`."
_KINK = "a jump of the derivative before it, at a kink that a continuous draw reaches"
_KINK_THROUGH_A_DRAW = "Make that draw with `sample` or `reinforce`."
_KINK_DIRECT = "Use a smooth function, such as `softplus` for `relu`."
_OR_STOP = (
    "If this derivative is to be discarded, as in first-order MAML, stop the input and not the "
    "result: `grad(stop_gradient(theta), key)`."
)


def _refusal(derivative: str, name: str, cause: Cause, remedy: str) -> SmoothnessError:
    assert cause.source is not None
    lines = [
        f"The {derivative} with respect to {name} would be biased, because of {cause.what}",
        f"  at {cause.source.line.quoted()}",
    ]
    if cause.draw and cause.draw is not cause.source:
        lines.append(f"which depends on the pathwise draw\n  at {cause.draw.line.quoted()}")
    return SmoothnessError("\n".join([*lines, remedy]))


def refuse_jumps(names: Sequence[str], causes: Sequence[Cause | None], orders: Orders) -> bool:
    """Raise if an input of the last derivative meets a jump."""
    for i in sorted(orders[-1]):
        if cause := causes[i]:
            remedy = f"{_THROUGH_A_DRAW if cause.draw else _DIRECT} {_OR_ASSUME}"
            raise _refusal("gradient", names[i], cause, cause.remedy or remedy)
    return True


@dataclass(eq=False)
class Guard:
    """Judges each derivative of one program. It holds no array."""

    plan: Plan
    names: Sequence[str]
    """What the user calls each input."""
    warned: set[str] = field(default_factory=set)
    """The warnings that have been given."""
    _passed: set[Orders] = field(default_factory=set)

    def __call__(self, orders: Orders) -> bool:
        """Raise unless the last of these derivatives is unbiased."""
        plan = self.plan
        if orders not in self._passed:
            refuse_jumps(self.names, plan.causes, orders)
            inputs = [[plan.block.ins[i] for i in sorted(moving)] for moving in orders]
            review_stops(plan.block, plan.sites, inputs[-1], self.warned)
            if len(orders) > 1:
                self._check_higher(inputs)
            self._passed.add(orders)
        return True

    def _check_higher(self, orders: list[list[Var]]) -> None:
        plan = self.plan
        if (cause := plan.first_order) and cause.source:
            raise UnsupportedError(
                cause.source.explain(
                    f"{cause.what} gives first derivatives only here. For higher ones, draw with "
                    "`reparam`, `reinforce`, `enum`, `leave_one_out` or `importance`. "
                    f"{_OR_STOP}"
                )
            )
        kinks = Kinks(plan.block, plan.sites, orders)
        for var, name in zip(plan.block.ins, self.names, strict=True):
            if cause := kinks.cause(var):
                remedy = _KINK_THROUGH_A_DRAW if cause.draw else _KINK_DIRECT
                which = f"derivative of order {len(orders)}"
                raise _refusal(which, name, cause._replace(what=_KINK), f"{remedy} {_OR_STOP}")
