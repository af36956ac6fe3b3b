"""The distribution of the pivot of a way, given all else that was drawn before it."""

import math

import jax.numpy as jnp

from adev_jax.analysis.places import Place, draw_of
from adev_jax.analysis.thresholds.ways import Formula, Read, Way, formula
from adev_jax.distributions import pivots
from adev_jax.distributions.base import Distribution


def parameters(at: Place) -> list[Place]:
    """The leaves of a pivot's rule, then its whole value. Each is indexed as far as it can be."""
    node = draw_of(at)
    site = node.site
    places = [
        at.at(node.ins[i], [at.index[axis] for axis in site.axes_of(i)]) for i in site.operands
    ]
    batch = len(site.shape) if site.rule.elementwise else len(site.lanes)
    return [*places, at.at(at.var, at.index[:batch])]


def law(at: Place, read: Read) -> Distribution:
    """That of each entry of a place in a pivot."""
    site = draw_of(at).site
    *leaves, whole = map(read, parameters(at))
    d = site.tree.unflatten(leaves).law
    if site.rule.law.elementwise and at.var.shape == site.shape:
        return d
    if site.rule.elementwise:
        return pivots.conditional(d, whole, jnp.asarray(at.index[-1]))
    index, shape = at.index[len(site.lanes) :], site.rule.shape
    flat = sum(i * math.prod(shape[axis + 1 :]) for axis, i in enumerate(index))
    ranks = (*(len(x.shape) for x in site.types), len(shape))
    return pivots.Coordinate(d, whole, jnp.asarray(flat), ranks)


def width(way: Way) -> Formula:
    """About how far its pivot spreads the value of a way whose steps are affine."""
    places = parameters(way.origin)
    own = Formula(lambda read: pivots.spread(law(way.origin, read)), (*places,), (*places[:-1],))
    return formula(lambda *xs: jnp.abs(math.prod(xs)), own, *(x.formulas[0] for x in way.steps))
