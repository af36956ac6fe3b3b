"""Finds the tests that keep a rate or a chance inside its domain, as `total_rate > 0` does.

Such a test has no continuous draw behind it, so it changes its mind only at isolated parameters,
and those are at the edge of the domain. Everywhere else the gradient is right without a term.
"""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.constants import fill
from adev_jax.analysis.spreading import STEPS
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cond, Draw, Op, Var, parents, reachable
from adev_jax.core.load import Cursor
from adev_jax.core.rewrite import Bundle, Rewriter
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.gamma import Gamma
from adev_jax.distributions.trials import Bernoulli, Binomial

_EDGE = 1e-6
"""A level is at the edge if it is no more than this from zero, or its reciprocal is."""
_RATED = Bernoulli, Binomial, Categorical, Exponential, Gamma, Geometric, Poisson
_COPIES = {
    "broadcast_in_dim", "convert_element_type", "copy", "reshape", "select_n", "squeeze",
    "stop_gradient", "transpose",
}  # fmt: skip
_PARTS = _COPIES | {"abs", "cumsum", "div", "max", "min", "mul", "neg", "reduce_sum"}


class Guards:
    """Compares values by their form: the function of the parameters that each is, in any state."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self._forms, self._numbers = survey, dict[Var, int](), dict[Hashable, int]()
        for node in (x for x in survey.block.walk() if isinstance(x, Op)):
            self._forms.update((var, self._find(node, var)) for var in node.outs)
        self._rates = set(
            map(self._form, reachable([*self._parameters(), *self._divisors()], self._parts))
        )

    def __contains__(self, node: Op) -> bool:
        levels, moving = [fill(x) for x in node.ins], self._moving(node.ins)
        at_edge = any(x is not None and not _EDGE < abs(x) < 1 / _EDGE for x in levels)
        if node.name not in COMPARISONS or not at_edge or len(moving) != 1:
            return False
        summed = lambda x: self._parts(x) if _is(x, {*_COPIES, "reduce_sum"}) else []
        forms = map(self._form, reachable(moving, summed))
        is_noisy = self.survey.densities[moving[0]] or _is_made_of_bits(moving[0])
        return not is_noisy and not self._rates.isdisjoint(forms)

    def _parameters(self) -> Iterable[Var]:
        """The rates and chances of the draws. A logit counts by the chance it is the log of."""
        for node in self.survey.block.draws:
            if isinstance(law := node.site.rule.law, _RATED):
                given = self._moving(node.ins)
                if getattr(law, "logits", None) is None:
                    yield from given
                else:
                    logs = (x for x in reachable(given, self._parts) if _is(x, {"log"}))
                    yield from (x for log in logs for x in parents(log))

    def _divisors(self) -> Iterable[Var]:
        """What continuous noise is divided by, as a waiting time is by its rate."""
        spread = self.survey.densities
        for node in self.survey.block.walk():
            if isinstance(node, Op) and node.name in ("div", "mul") and spread[node.outs[0]]:
                others = reachable((x for x in node.ins if not spread[x]), self._parts)
                quotients = (x for x in (node.outs[0], *others) if _is(x, {"div"}))
                yield from self._moving(parents(x)[1] for x in quotients)

    def _moving(self, variables: Iterable[Var]) -> list[Var]:
        return [x for x in dict.fromkeys(variables) if self.survey.tangents[x]]

    def _parts(self, var: Var) -> list[Var]:
        if var.node is None or isinstance(var.node, Draw):
            return []
        moving = self._moving(parents(var))
        padded = _is(var, {"add"}) and any(0 < (fill(x) or 0) <= _EDGE for x in parents(var))
        return moving if padded or _is(var, _PARTS) or not isinstance(var.node, Op) else []

    def _form(self, var: Var) -> int:
        if isinstance(var.node, Cond) and var not in self._forms:
            self._forms[var] = self._number(*map(self._form, self._moving(parents(var))))
        return self._forms.get(var, -1 - var.id)

    def _find(self, node: Op, var: Var) -> int:
        forms = list(dict.fromkeys(map(self._form, self._moving(node.ins))))
        if node.name in _COPIES and len(forms) == 1:
            return forms[0]
        if node.name not in ("add", "sub"):
            return self._number(node.name, node.params.get("start_indices"), *forms)
        # These shift the zero. Only a part of a sum is taken for the same thing in another state.
        still = fill if node.name == "add" else self.survey.twins.number
        parts = (self._form(x) if self.survey.tangents[x] else (still(x),) for x in node.ins)
        return self._number(node.name, *parts)

    def _number(self, *form: Hashable) -> int:
        return self._numbers.setdefault(form, len(self._numbers))


def _is_made_of_bits(var: Var) -> bool:
    """Whether the real numbers of a sampler flow into a variable, even if its key is fixed."""
    behind = reachable([var], lambda x: parents(x) if is_inexact(x) and not _is(x, STEPS) else [])
    return any(_is(x, {"bitcast_convert_type"}) for x in behind)


def _is(var: Var, names: Collection[str]) -> bool:
    return isinstance(var.node, Op) and var.node.name in names


class Exempter(Rewriter):
    """Marks some operations as needing no term."""

    def __init__(self, nodes: Collection[Op]) -> None:
        super().__init__()
        self.nodes = nodes

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        if node in self.nodes:
            at = replace(at, assumed_smooth=True, settled=True)
        return super().op(at, node)
