"""Refuses a derivative that would be biased, at the moment that someone asks for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from adev_jax.analysis.smoothness.causes import NAN_TEST
from adev_jax.analysis.smoothness.kinks import Kinks
from adev_jax.analysis.thresholds.reasons import USE_SAMPLE
from adev_jax.core.graph import Var
from adev_jax.core.orders import Orders
from adev_jax.core.rule import Cause
from adev_jax.engine.plan import Plan
from adev_jax.errors import SmoothnessError, UnsupportedError
from adev_jax.transforms.stops import review_stops

_DIRECT = "Use a continuous function in its place, such as a sigmoid for a step."
_NO_TERMS = "A witness has no term for a jump that moves. Use `diagnose` instead."
_IN_DOMAIN = "Keep its argument inside the domain, as `softplus` or `maximum` would."
_KINK = "a jump of the derivative before it, at a kink that a continuous draw reaches"
_OR_STOP = (
    "If this derivative is to be discarded, as in first-order MAML, stop the input and not the "
    "result: `grad(stop_gradient(theta), key)`."
)
_SMOOTH = "Use a smooth function in its place, such as `softplus` for `relu`."


def _refusal(order: int, name: str, cause: Cause, remedy: str) -> SmoothnessError:
    derivative = "gradient" if order == 1 else f"derivative of order {order}"
    assert cause.source is not None
    lines = [
        f"The {derivative} with respect to {name} would be biased, because of {cause.what}",
        f"  at {cause.source.quoted()}",
    ]
    if cause.draw and cause.draw is not cause.source:
        lines.append(f"which depends on the pathwise draw\n  at {cause.draw.quoted()}")
    if cause.why:
        lines.append(cause.why)
    return SmoothnessError("\n".join([*lines, remedy]))


def refuse_jumps(
    names: Sequence[str],
    causes: Sequence[Cause | None],
    remedy: Callable[[Cause], str],
    orders: Orders,
    least_order: int = 1,
) -> bool:
    """Raise if an input of the last derivative meets a jump. `remedy` serves any that has none."""
    for i in sorted(orders[-1]):
        if cause := causes[i]:
            order = max(len(orders), least_order)
            raise _refusal(order, names[i], cause, cause.remedy or remedy(cause))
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
            refuse_jumps(self.names, plan.causes, self._remedy, orders, plan.setting.order)
            block, sites = plan.written.block, plan.written.sites
            inputs = [[block.ins[i] for i in sorted(moving)] for moving in orders]
            review_stops(block, sites, inputs[-1], self.warned)
            if len(orders) > 1:
                self._check_higher(inputs)
            self._passed.add(orders)
        return True

    def _is_named(self, cause: Cause) -> bool:
        """Whether a jump is reached through a draw whose strategy the user chose."""
        return any(x.source is cause.draw and not x.site.rule.undecided for x in self.plan.sites)

    def _remedy(self, cause: Cause) -> str:
        if self._is_named(cause):
            return USE_SAMPLE
        if cause.what == NAN_TEST:
            return _IN_DOMAIN
        return _DIRECT if self.plan.setting.crosses else _NO_TERMS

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
        kinks = Kinks(plan.written.block, plan.written.sites, orders)
        for var, name in zip(plan.written.block.ins, self.names, strict=True):
            if cause := kinks.cause(var, plan.served if plan.setting.order > 1 else ()):
                remedy = USE_SAMPLE if len(orders) == 2 and self._is_named(cause) else _SMOOTH
                raise _refusal(
                    len(orders), name, cause._replace(what=_KINK), f"{remedy}\n{_OR_STOP}"
                )
