"""Importance sampling."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import Shape, as_float, where_lanes
from adev_jax.core.rule import Outcome, first_fault
from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.core.tangents import incidental, likelihood_ratio
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.foreign.convert import as_distribution
from adev_jax.distributions.intervals import coincide, covers, widest
from adev_jax.distributions.repeating import ShapeLike, as_shape, repeat
from adev_jax.errors import ParameterError
from adev_jax.strategies.base import Strategy, draw_like

_COVER = "The proposal of `importance` must reach every value of its target. Use a wider one."
_ATOMS = "The proposal of `importance` must have the atoms and the support of its target."


@promoting()
def importance(p: Any, q: Any, *, shape: ShapeLike = ()) -> Any:
    """Draw from `q`, and weight what follows so that it stands for a draw from `p`.

        E_p[k(x)] = E_q[p(x) / q(x) k(x)]

    Only `p` is differentiated; `q` may depend on the parameters in any way. Unbiased if `q` covers
    the support of `p`, which is checked, and that support does not move. It takes one run.
    Lew, Huot, Staton and Mansinghka (2023), "ADEV", Appendix B.
    """
    rule = Importance(as_distribution(p), incidental(as_distribution(q)))
    return repeat(lambda: draw_like(p, rule), as_shape(shape))


class Importance(Strategy):
    name, representative = "importance", False

    def __init__(self, p: Distribution, q: Distribution) -> None:
        if q.elementwise and len(q.batch_shape) <= len(p.batch_shape):
            q = q.broadcast(p.batch_shape)
        shapes = [jax.tree.map(jnp.shape, d.draw_type()) for d in (p, q)]
        if shapes[0] != shapes[1] or (p.discrete, p.has_atoms) != (q.discrete, q.has_atoms):
            raise ParameterError(
                here(
                    "`importance` needs two discrete or two continuous distributions of one shape, "
                    f"and got {p.name} of shape {shapes[0]} and {q.name} of shape {shapes[1]}."
                )
            )
        self.d, self.q = p, q

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        return self.d.batch_shape if self.d.batch_shape == self.q.batch_shape else ()

    @property
    def elementwise(self) -> bool:  # type: ignore[override]
        return self.d.elementwise and self.q.elementwise and self.shape == self.d.batch_shape

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.d.conditions, *self.q.conditions, _ATOMS if self.d.has_atoms else _COVER)

    def noise(self) -> Any:
        return self.q.noise(), self.d.noise()

    def draw(self, noise: Any, choice: Array) -> Outcome:
        p, q = self.d, lax.stop_gradient(self.q)
        x = q.from_noise(noise[0])
        # Where the weight is zero, what follows runs on a value of `p`, which it is written for.
        possible = self.per_element(lax.stop_gradient(p).log_density(x)) > -jnp.inf
        spare = lax.stop_gradient(p).from_noise(noise[1])
        value = jax.tree.map(lambda a, b: where_lanes(possible, a.astype(b.dtype), b), x, spare)
        log_p = self.per_element(p.log_density(value))
        log_weight = lax.stop_gradient(log_p) - self.per_element(q.log_density(x))
        weight = jnp.exp(jnp.where(possible, log_weight, -jnp.inf)) * likelihood_ratio(log_p)
        holds = [*p.holds(), *q.holds(), lax.stop_gradient(self)._covers(spare)]
        return Outcome(value, weight=weight, fault=first_fault(holds))

    def _covers(self, spare: Any) -> Array:
        """Whether `q` reaches the support of `p`, or where that is not known, one draw of `p`."""
        p, q = self.d, self.q
        if not isinstance(spare, Array):
            return jnp.array(True)
        if p.support_size is not None and p.batch_shape == q.batch_shape:
            index = lax.broadcasted_iota(jnp.int32, (p.support_size, *p.batch_shape), 0)
            x, mass = jax.vmap(p.outcome)(index)
            return (mass == 0) | (jax.vmap(q.log_density)(x) > -jnp.inf)
        if p.has_atoms:  # A ratio of a mass and a density is no weight.
            return coincide(p.pieces(), q.pieces()).all()
        needed = p.pieces() if p.knows_support else (as_float(spare)[..., None],) * 2
        if not p.discrete:
            return covers(widest(q.pieces()), needed).all()
        low, high = q.pieces()
        reached = jnp.all(q.log_density(spare) > -jnp.inf)
        return reached & covers((low - 0.5, high + 0.5), needed).all()
