"""The interface between a strategy and the engine.

The paper writes a strategy as a function of the continuation `k`. Every such function that is
unbiased is affine in what `k` returns, so a `Rule` states only where `k` is called and with what
coefficient. The engine does the calling, by replaying the program.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import Shape
from adev_jax.core.source import Source
from adev_jax.core.struct import Struct
from adev_jax.errors import UnsupportedError


class Outcome(NamedTuple):
    """One draw `x`, and how `k(x)` enters the estimate. Arrays have the rule's `shape`."""

    value: Any
    score: Array | None = None
    """A log density of `x` that is normalised. `k(x)` is multiplied by its likelihood ratio."""
    weight: Array | None = None
    """A factor on `k(x)` whose mean is one, over the noise and the branches."""
    shifts: Array | None = None
    """With a last axis over the alternatives: adds `d shifts[a] * (k(x_a) - k(x))`.
    Its value is zero for an alternative that cannot occur, whose `k` then need not be finite."""
    baseline: Array | None = None
    """Subtracted from the cost that multiplies the score."""
    control: Array | None = None
    """Added to the loss. Its mean and the mean of its derivative are zero."""
    fault: Array | None = None
    """Zero, or `i + 1` where `conditions[i]` of the rule fails."""
    note: Any = None
    """Recorded for a tool to read; zero where the draw is not reached."""


class Cause(NamedTuple):
    """Why a derivative would be biased."""

    what: str
    remedy: str = ""
    source: Source | None = None
    draw: Source | None = None
    """The pathwise draw through which the jump is reached."""
    why: str = ""
    """Why it has no term, as a sentence."""


@dataclass(frozen=True)
class Setting:
    """What the engine tells a rule about the estimate that it is part of."""

    reduce_variance: bool = True
    runs: int = 1
    """How many runs are vectorised together."""
    independent_groups: int = 1
    """The runs fall in this many independent groups, by their index modulo this number."""
    strict: bool = False
    """Whether the paper's types apply to the letter."""
    order: int = 1
    """The order of the derivatives that must be unbiased: one, or two for all higher ones."""
    crosses: bool = True
    """Whether thresholds may get terms of their own."""
    parameters: frozenset[int] | None = None
    """The positions of the inputs that are likely to be differentiated, if that is known."""
    differentiates: bool = False
    """Whether they surely are."""
    forward: bool = False
    """Whether the first derivative may be taken in forward mode."""
    choices: tuple[tuple[Hashable, Callable[["Rule"], "Rule"]], ...] = ()
    """For some lines, what becomes of the undecided draws there, in a first derivative."""
    adopts: bool = True
    """Whether calls of `jax.random` may become draws."""

    @property
    def has_peers(self) -> bool:
        """Whether the runs are each other's baselines."""
        return self.reduce_variance and self.independent_groups > 1

    def moving(self, inputs: Sequence[Any]) -> list[Any]:
        """The inputs that are likely to be differentiated, or all of them."""
        return [x for i, x in enumerate(inputs) if self.parameters is None or i in self.parameters]


@dataclass(frozen=True)
class Usage:
    """What the analyses know of a draw whose strategy is left open."""

    setting: Setting
    moves: bool
    """Its parameters depend on something that can be differentiated."""
    smooth: bool
    """No jump lies between the draw and the loss, nor a kink for a second derivative."""
    crosses: bool = False
    """It is the pivot of a threshold that has a term of its own."""
    stopped: bool = False
    """Between the draw and the loss, an installed package stops its tangent, or distorts it."""
    coupled: int | None = None
    """How many of its elements and steps can meet in one cost; None in a `while_loop`."""
    coupled_steps: int = 1
    """How many of its steps can."""
    paths: int = 1
    """The joint paths that other draws have taken up."""
    reruns: int = 0
    """The reruns that other draws have taken up."""
    has_a_tangent: bool = True
    """Its parameters have one, in a derivative that may be taken."""
    is_last: bool = False
    """No later draw could need runs to be right at a probability of zero."""
    share: float = 1.0
    """The part of the work of a run that comes after it, and that another path would repeat."""
    before_noise: bool = False
    """A long simulation with draws of its own comes after it, which no sum over it makes exact."""
    at_the_end: bool = False
    """It has one element to a step, and all its steps meet in each cost that it reaches."""
    in_bounds: Sequence[bool] = ()
    """For each cost that it reaches, whether that is a `logsumexp` over its own particles."""


class Rule(Struct):
    """How one draw is made and differentiated.

    The engine also builds rules whose leaves are bare shapes and dtypes, so only `draw` and
    `smooth_parts` may compute with them.
    """

    name = "draw"
    shape: Shape = ()
    """The shape of the independent elements."""
    elementwise = False
    """Whether each leaf leads with the axes of `shape`, and feeds only its own element."""
    bounds = (-float("inf"), float("inf"))
    """An interval that holds every value."""
    conditions: tuple[str, ...] = ()
    """What the parameters must satisfy, as sentences."""
    conditions_are_located = False
    """Whether those sentences name their lines already."""
    pathwise = False
    """Whether the value carries a tangent."""
    discrete = False
    """Whether the value has no density."""
    first_order = False
    """Whether second derivatives would be biased."""
    depends_on_order = False
    """Whether `configure` gives another rule for second derivatives."""
    representative = True
    """Whether `value` has the true distribution, without its weight."""
    branches = 1
    """`k` is averaged over every `choice` in `range(branches)`, jointly over the elements."""
    vanishes = False
    """Whether a branch can have a weight of zero with a derivative that is not. If so, the choice
    `branches + i` gives the weight of branch `i` with a value that is possible."""
    alternatives = 0
    """`k` is rerun with one element's `choice` set to each of `1, ..., alternatives`."""
    jointly = False
    """Whether a rerun switches all the elements at once."""
    max_reruns: int | None = None
    """If set, only this many of the reruns are made, picked at random."""
    replicas = 1
    """`k` is averaged over this many draws, which are each other's baselines."""
    uses_peers = False
    """Whether `draw` itself looks at the other runs."""
    may_pivot = False
    """Whether it may be moved to the root of a threshold, whose term needs its `law`."""
    picks: int | None = 0
    """If so, how many of the thresholds are rerun: None for all, and zero for a few."""
    undecided = False
    """Whether `decide` must be called first."""
    choices: Any = ()
    """If it draws nothing, and is there to give its program these `Setting.choices`."""
    gives_keys = False
    """Whether the value is fresh keys, whose samplers may be replaced by `stand_in`."""

    @property
    def subject(self) -> str:
        """What is drawn, for reports."""
        return ""

    @property
    def law(self) -> Any:
        """The distribution of the value, if it is known."""
        return None

    @property
    def served(self) -> Collection[Any]:
        """The operations of `program` whose jumps or kinks have their terms."""
        return ()

    @property
    def program(self) -> Any:
        """If the draw estimates the mean of a program: its block, and the sites of its draws."""
        return None

    def noise(self) -> Any:
        """The pytree of `Noise` that `draw` needs."""
        return ()

    def draw(self, noise: Any, choice: Array) -> Outcome:
        """Make the draw. `choice` is an integer for each element."""
        raise NotImplementedError

    def outcome_type(self) -> Outcome | None:
        """The shapes and dtypes of what `draw` gives, if they are known without tracing it."""
        return None

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        """Functions of the leaves that must not jump, at this noise and this value."""
        return ()

    def jumps(self) -> Sequence[Cause | None]:
        """For each leaf, a reason why it cannot be differentiated that is known already."""
        return ()

    def scored_leaves(self) -> Sequence[bool]:
        """For each leaf of a pathwise rule, whether a score has some of its derivative."""
        return ()

    def held(self) -> "Rule":
        """The rule without that score, for a value whose every use is behind a `stop_gradient`."""
        return self

    def configure(self, setting: Setting) -> "Rule":
        """The rule to use in this setting."""
        return self

    def decide(self, usage: Usage) -> tuple["Rule", str]:
        """The strategy for an undecided draw, and the reason for it."""
        raise NotImplementedError

    def holding(self, root: Any, gain: Any, shifts: bool) -> "Rule | None":
        """A rule for which `gain * (x - root)` has no tangent. Without `shifts`, the root is 0."""
        return None

    def stand_in(self, law: Any) -> "Rule":
        """The rule for a draw that the engine makes of this one.

        That is what a sampler makes of its keys, a distribution or plain `Noise`, or else the last
        state of its chain.
        """
        raise NotImplementedError

    def summed(self) -> "Rule | None":
        """The rule that sums over all of its values, if the engine may choose to do that."""
        return None

    def plain(self) -> "Rule":
        """A rule that draws once from the true distribution, without a weight."""
        return self

    def integrand(self) -> "Rule":
        """A rule whose noise is real seeds and whose weight integrates to one over them."""
        raise UnsupportedError(f"`{self.name}` takes no fixed, finite number of real seeds.")

    def formula(self, given: str, x: str, show: Callable[..., str]) -> tuple[str, str]:
        """For an integrand, the source of its value `x` and of its weight, from its seed or choice.

        `show(part, precedence)` gives the source of a leaf or of a distribution.
        """
        raise NotImplementedError


def first_fault(holds: list[Array]) -> Array | None:
    """The `fault` of an outcome, from one boolean array for each condition."""
    fault = None
    for code, ok in reversed(list(enumerate(holds, 1))):
        fault = jnp.where(jnp.all(ok), jnp.int32(0) if fault is None else fault, code)
    return fault
