"""The options that the transforms share."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict

from jax.sharding import Mesh

from adev_jax.core.checks import whole_number
from adev_jax.core.rule import Setting
from adev_jax.errors import ParameterError


class Keywords(TypedDict, total=False):
    """`Options`, as keyword arguments."""

    has_aux: bool
    num_samples: int
    batch_size: int | None
    reduce_variance: bool
    noise: Literal["iid", "sobol"]
    mesh: Mesh | None


@dataclass(frozen=True)
class Options:
    """See `estimate`."""

    has_aux: bool = False
    num_samples: int = 1
    batch_size: int | None = None
    reduce_variance: bool = True
    noise: str = "iid"
    mesh: Mesh | None = None

    @classmethod
    def of(cls, keywords: Any) -> "Options":
        """Check the keyword arguments of a transform."""
        if not keywords:
            return _DEFAULT
        known = [field.name for field in fields(cls)]
        if unknown := keywords.keys() - known:
            raise ParameterError(
                f"There is no option {min(unknown)!r}. The options are {', '.join(known)}. Pass "
                "data for the program by position."
            )
        self = cls(**keywords)
        whole_number("`num_samples`", self.num_samples, least=1)
        if self.batch_size is not None:
            whole_number("`batch_size`", self.batch_size, least=1)
        if self.noise not in ("iid", "sobol"):
            raise ParameterError(f'`noise` must be "iid" or "sobol", not {self.noise!r}.')
        if self.mesh is not None and not isinstance(self.mesh, Mesh):
            raise ParameterError("`mesh` must be a `jax.sharding.Mesh`. Use `jax.make_mesh`.")
        return self

    @property
    def chunk(self) -> int:
        """How many runs are vectorised together."""
        return min(self.num_samples, self.batch_size or self.num_samples)

    def setting(self, runs: int, like: Setting) -> Setting:
        """The setting of a chunk of this many runs."""
        groups = min(runs, 2) if self.noise == "sobol" else runs
        return replace(
            like, reduce_variance=self.reduce_variance, runs=runs, independent_groups=groups
        )


_DEFAULT = Options()
