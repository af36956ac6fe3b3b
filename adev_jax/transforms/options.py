"""The options that the transforms share."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict

from jax.sharding import Mesh

from adev_jax.core.checks import whole_number
from adev_jax.core.graph import Block
from adev_jax.core.rule import Setting
from adev_jax.engine.limits import CHUNK, MAX_SAMPLES, SAMPLES_AT_ONCE
from adev_jax.errors import ParameterError

_MAX_COUNT = 2**31 - 1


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

    def fitted(self, block: Block) -> "Options":
        """With a `batch_size`, if the samples of this program would not fit in memory at once."""
        n, aux = self.num_samples, sum(var.size for var in block.outs[1:])
        if n * aux > MAX_SAMPLES:
            raise ParameterError(
                f"The aux of {n:,} samples would have {n * aux:,} elements. Take fewer samples, or "
                "make what you want the mean of a loss of its own."
            )
        if self.chunk > (MAX_SAMPLES if self.batch_size is None else _MAX_COUNT):
            raise ParameterError(
                f"{self.chunk:,} samples are too many to make at once. If you mean to wait for so "
                "many, give a `batch_size`, such as 2**20."
            )
        if n // self.chunk > _MAX_COUNT:
            raise ParameterError(f"{n:,} samples make too many chunks. Raise the `batch_size`.")
        if self.batch_size is None and n * max(block.size, 1) >= SAMPLES_AT_ONCE and n > 2:
            # Two to a chunk are still each other's baselines.
            return replace(self, batch_size=max(CHUNK // max(block.size, 1), 2))
        return self

    def setting(self, runs: int, like: Setting) -> Setting:
        """The setting of a chunk of this many runs."""
        groups = min(runs, 2) if self.noise == "sobol" else runs
        return replace(
            like, reduce_variance=self.reduce_variance, runs=runs, independent_groups=groups
        )


_DEFAULT = Options()
