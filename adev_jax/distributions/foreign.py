"""NumPyro and Distrax distributions, recognised without importing either library."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.closure import Closure
from adev_jax.core.noise import KEY
from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.finite import Bernoulli, Binomial, Categorical
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.von_mises import VonMises
from adev_jax.errors import ParameterError, UnsupportedError


def _given(d: Any) -> dict[str, Any]:
    """The parameter that a Distrax distribution was built with."""
    return {"probs": d.probs} if getattr(d, "_logits", None) is None else {"logits": d.logits}


# A family that we have too becomes ours, which gives it every strategy and per-element credit.
_TWINS: dict[str, Callable[[Any], Distribution]] = {
    "Bernoulli": lambda d: Bernoulli(**_given(d)),
    "BernoulliLogits": lambda d: Bernoulli(logits=d.logits),
    "BernoulliProbs": lambda d: Bernoulli(d.probs),
    "Beta": lambda d: (
        Beta(d.alpha, d.beta) if hasattr(d, "alpha") else Beta(d.concentration1, d.concentration0)
    ),
    "BinomialLogits": lambda d: Binomial(d.total_count, logits=d.logits),
    "BinomialProbs": lambda d: Binomial(d.total_count, d.probs),
    "Categorical": lambda d: Categorical(**_given(d)),
    "CategoricalLogits": lambda d: Categorical(logits=d.logits),
    "CategoricalProbs": lambda d: Categorical(d.probs),
    "Chi2": lambda d: Gamma(d.concentration, d.rate),
    "Dirichlet": lambda d: Dirichlet(d.concentration),
    "Exponential": lambda d: Exponential(d.rate),
    "Gamma": lambda d: Gamma(d.concentration, d.rate),
    "GeometricLogits": lambda d: Geometric(jax.nn.sigmoid(d.logits)),
    "GeometricProbs": lambda d: Geometric(d.probs),
    "MultivariateNormal": lambda d: MultivariateNormal(d.loc, scale_tril=d.scale_tril),
    "MultivariateNormalDiag": lambda d: Normal(d.loc, d.scale_diag),
    "Normal": lambda d: Normal(d.loc, d.scale),
    "Poisson": lambda d: Poisson(d.rate),
    "StudentT": lambda d: StudentT(d.df, d.loc, d.scale),
    "Uniform": lambda d: Uniform(d.low, d.high),
    "VonMises": lambda d: VonMises(d.loc, d.concentration),
}

# The attributes that hold the distributions from which another takes its values.
_PARTS = (
    "base_dist", "component_distribution", "component_distributions", "distribution",
    "components_distribution", "_component_a", "_component_b",
)  # fmt: skip
_UNFIT = (
    "IntervalCensoredDistribution", "Joint", "LeftCensoredDistribution", "MaskedDistribution",
    "RightCensoredDistribution",
)  # fmt: skip
# Distrax declares no supports, so all but these families and bijectors are taken to have edges.
_UNBOUNDED = {"Gumbel", "Laplace", "Logistic", "Normal"}
_ONTO = {"Linear", "RationalQuadraticSpline", "ScalarAffine", "Shift", "UnconstrainedAffine"}


def _library(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _comes_from(library: str, x: Any) -> bool:
    return any(_library(cls) == library for cls in type(x).__mro__)


def _is_a(x: Any, *names: str) -> bool:
    return any(cls.__name__ in names for cls in type(x).__mro__)


def as_distribution(d: Any) -> Distribution:
    """`d` as one of our distributions, with every array that it reads as a leaf."""
    if isinstance(d, Distribution):
        return d.closed()
    if not (_comes_from("numpyro", d) or _comes_from("distrax", d)):
        raise ParameterError(
            here(
                f"Expected a distribution, such as `Normal(0.0, 1.0)`, and got {type(d).__name__}. "
                "NumPyro and Distrax distributions work too, and `CustomDistribution` wraps others."
            )
        )
    return _twin(d) or _Foreign(d)


def draw_dtype(d: Any) -> Any:
    """The dtype that the library of `d` gives its draws, if that is another's library."""
    return None if isinstance(d, Distribution) else _draw_type(d).dtype


def _sample(d: Any, key: Array) -> Any:
    return d.sample(key) if _comes_from("numpyro", d) else d.sample(seed=key)


def _draw_type(d: Any) -> Any:
    return jax.eval_shape(lambda key: _sample(d, key), KEY.type)


def _twin(d: Any) -> Distribution | None:
    name = type(d).__name__ if _library(type(d)) in ("numpyro", "distrax") else ""
    if name == "Independent":
        return _twin(*_parts(d))
    if name == "ExpandedDistribution" and (base := _twin(d.base_dist)):
        return base.broadcast(d.batch_shape + base.batch_shape[len(d.base_dist.batch_shape) :])
    return _TWINS[name](d) if name in _TWINS else None


class _Foreign(Traced):
    """A family that we lack, through its own library's sampler, density and CDF."""

    static = (*Traced.static, "vouched")  # type: ignore[assignment]

    def __init__(self, d: Any) -> None:
        for part in _nested(d):
            if _is_a(part, *_UNFIT):
                reason = (
                    f"The `log_prob` of {type(part).__name__} is not that of one array of draws"
                )
                raise UnsupportedError(here(f"{reason}. Draw from each distribution inside it."))
        numpyro = _comes_from("numpyro", d)
        on_support = lambda x: jnp.where(d.support(x), d.log_prob(x), -jnp.inf)
        super().__init__(
            type(d).__name__,
            lambda key: _sample(d, key),
            on_support if numpyro else d.log_prob,
            d.cdf if _has_cdf(d) else None,
            batch_shape=tuple(d.batch_shape),
            pathwise=d.has_rsample if numpyro else True,
            values=_finite_values(d),
        )
        self.vouched = all(map(_is_vouched_for, _nested(d)))
        # These compare the parameters, so they must run inside the draw, and not in the program.
        self.in_domain = Closure(lambda: jnp.array([jnp.all(ok) for ok in _domain(d)]).all())
        # A fine staircase jumps wherever an edge moves, whatever is known of the edge's range.
        self.edges = Closure(lambda: [jnp.floor(1e9 * edge) for edge in _edges(d)])

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (f"A parameter of {self.name} is outside its domain.",)

    def holds(self) -> list[Array]:
        return [self.in_domain()]

    def density_parts(self, x: Any) -> Any:
        return self.edges(), () if self.vouched else self.density(x)

    def path_parts(self, noise: Array) -> Any:
        return () if self.vouched else self.sampler(noise)


def _is_vouched_for(d: Any) -> bool:
    """NumPyro declares its supports and its pathwise samplers, whose code branches for accuracy."""
    steps = [step for step, _ in _steps(getattr(d, "transforms", []))]
    return not _is_a(d, "Delta") and all(_library(type(x)) == "numpyro" for x in (d, *steps))


def _has_cdf(d: Any) -> bool:
    if d.event_shape or any(_is_a(part, "Quantized") for part in _nested(d)):
        return False
    try:
        return jax.eval_shape(d.cdf, _draw_type(d)).shape == tuple(d.batch_shape)
    except (NotImplementedError, AttributeError):
        return False


def _finite_values(d: Any) -> Array | None:
    if _comes_from("distrax", d) and _is_a(d, "Categorical"):
        return jnp.eye(d.num_categories) if d.event_shape else jnp.arange(d.num_categories)
    if not getattr(d, "has_enumerate_support", False) or d.event_shape:
        return None
    try:
        return d.enumerate_support(expand=False).reshape(-1)
    except (NotImplementedError, jax.errors.JAXTypeError):
        return None


def _parts(d: Any, names: tuple[str, ...] = _PARTS) -> list[Any]:
    found = [getattr(d, name, []) for name in names]
    return [part for x in found for part in (x if isinstance(x, list | tuple) else [x])]


def _nested(d: Any) -> Iterator[Any]:
    """`d`, and every distribution inside it."""
    yield d
    for part in _parts(d, (*_PARTS, "mixing_distribution", "mixture_distribution")):
        yield from _nested(part)


def _domain(d: Any) -> Iterator[Any]:
    """Whether each parameter, at any depth, is in its domain."""
    for part in _nested(d):
        if twin := _twin(part):
            yield from twin.holds()
        elif _comes_from("numpyro", part):
            for name, constraint in part.arg_constraints.items():
                if vars(part).get(name) is not None and not _is_a(constraint, "_Dependent"):
                    yield constraint(vars(part)[name])
        elif _is_a(part, *_UNBOUNDED):
            yield part.scale > 0


def _edges(d: Any) -> list[Array]:
    """Arrays that depend on whatever the edges of the support do. Their values mean nothing.

    A foreign `log_prob` need not test for the support, so it cannot show that an edge moves.
    """
    parts = _parts(d)
    edges = [edge for part in parts for edge in _edges(part)]
    if _is_a(d, "Transformed", "TransformedDistribution"):
        x = jnp.zeros(_draw_type(parts[0]).shape) + sum(map(jnp.sum, edges))
        for step, onto in _steps(d.bijector if _comes_from("distrax", d) else d.transforms):
            edges = [step(x)] if edges or not onto else []
            x = edges[0] if edges else jnp.zeros_like(step(x))
        return edges
    if _comes_from("numpyro", d):
        return (
            edges if _is_real(d.support) else [jnp.zeros(()), *jax.tree.leaves(d.support), *edges]
        )
    if parts or _is_a(d, *_UNBOUNDED):
        return edges
    return [d.low, d.high] if _is_a(d, "Uniform") else [jnp.zeros(())]


def _steps(transform: Any) -> list[tuple[Callable[[Array], Array], bool]]:
    """The maps that make up a transform, in order, and whether each reaches all real arrays."""
    if isinstance(transform, list):
        return [step for part in transform for step in _steps(part)]
    if _comes_from("numpyro", transform):
        if _is_a(transform, "ComposeTransform"):
            return _steps(list(transform.parts))
        return [(transform, _is_real(transform.codomain))]
    if _is_a(transform, "Chain"):
        return _steps(list(transform.bijectors)[::-1])
    if _is_a(transform, "Block"):
        return _steps(transform.bijector)
    return [(transform.forward, _is_a(transform, *_ONTO))]


def _is_real(constraint: Any) -> bool:
    inner = getattr(constraint, "base_constraint", None)
    return _is_a(constraint, "_Real") if inner is None else _is_real(inner)
