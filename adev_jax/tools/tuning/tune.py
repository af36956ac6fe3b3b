"""Tries the strategies of each `sample` in turn."""

import os
import time
from collections.abc import Callable, Hashable
from typing import Any, Unpack

import numpy as np
from jax import Array
from tqdm import tqdm

from adev_jax.core.rule import Setting
from adev_jax.engine.pricing import price
from adev_jax.errors import AdevError, ParameterError
from adev_jax.tools.check import checked_plan
from adev_jax.tools.table import Table
from adev_jax.tools.tuning.candidates import CANDIDATES, Candidate, open_places, with_choices
from adev_jax.tools.tuning.pilot import Figures, pilot
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import forget
from adev_jax.transforms.estimates import grad_estimate
from adev_jax.transforms.options import Keywords, Options

_COLUMNS = "line", "distribution", "strategy", "variance", "time (ms)", "product", ""
_GAIN, _DEAREST = 1.2, 200
"""How much better a candidate must measure, and how much more it may be predicted to cost."""
_LONGEST_PILOT = 1.0


def tune(
    loss: Callable[..., Any],
    theta: Any,
    key: Array,
    *args: Any,
    budget: float = 30.0,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Callable[..., Any]:
    """The same program, with the strategy of each `sample` chosen by measured variance x time.

    It tries the named strategies at one line after another, and keeps the best so far at the
    others. So the trials add up over the lines, and do not multiply. A candidate is dropped if it
    is refused, or if its mean is not that of `sample`. The choices serve first derivatives, with
    these options, near this `theta`; a second derivative is planned as before.

    Args:
        loss: The program.
        theta: The parameters at which to measure.
        key: The key of the pilot runs.
        *args: More arguments of the program.
        budget: No trial starts after this many seconds, compilation included.
        progress: Whether to show a bar, and to print the trials and the strategies to name.
        **options: Those that you will give to `grad_estimate`.
    """
    if not isinstance(budget, int | float) or not budget > 0:
        raise ParameterError(f"`budget` must be a positive number of seconds, not {budget!r}.")
    forget(loss)
    deadline = time.perf_counter() + budget
    search = _Search(loss, Arguments(theta, args, {}), checked_key(key, theta), options)
    trials = [
        (place, x)
        for x in CANDIDATES
        for place, own in search.places.items()
        if x in own.candidates
    ]
    seconds = min(budget / (4 * len(trials) + 4), _LONGEST_PILOT)
    tried = 0
    with tqdm(total=len(trials), disable=not progress or not trials) as bar:
        while tried < len(trials) and time.perf_counter() < deadline:
            search.consider(*trials[tried], seconds)
            tried += 1
            bar.update()
    if progress:
        print(search.report(left=len(trials) - tried))
    return with_choices(loss, search.best)


class _Search:
    def __init__(self, loss: Any, arguments: Arguments, key: Array, options: Keywords) -> None:
        self.loss, self.arguments, self.key, self.options = loss, arguments, key, options
        self.best: dict[Any, Candidate] = {}
        plan = self._plan({})
        self.places, self._price = open_places(plan), price(plan)
        self._rows: list[tuple[Any, Candidate | None, Figures]] = []
        self._least = np.inf

    def _plan(self, choices: dict[Hashable, Candidate]) -> Any:
        options = Options.of(self.options)
        setting = options.setting(options.chunk, Setting(differentiates=True))
        return checked_plan(
            with_choices(self.loss, choices), self.arguments, setting, options.has_aux
        )[0]

    def _measure(self, choices: dict[Hashable, Candidate], seconds: float) -> Figures:
        grad = grad_estimate(with_choices(self.loss, choices), **self.options)
        alone = (lambda *args: grad(*args)[0]) if self.options.get("has_aux") else grad
        return pilot(alone, self.arguments, self.key, seconds)

    def consider(self, place: Hashable, candidate: Candidate, seconds: float) -> None:
        """Measure one change to the best choices so far, and keep it if it is better."""
        if not self._rows:
            self._rows.append((None, None, self._measure({}, seconds)))
            self._least = self._rows[0][2].product
        choices = self.best | {place: candidate}
        try:
            if price(self._plan(choices)) > _DEAREST * self._price:
                return
            figures = self._measure(choices, seconds)
        except AdevError:
            return
        self._rows.append((place, candidate, figures))
        if figures.agrees_with(self._rows[0][2]) and _GAIN * figures.product < self._least:
            self.best, self._least = choices, figures.product

    def report(self, left: int) -> Table:
        """The trials, and what to write in the source."""
        line = lambda place: f"{os.path.basename(place[0].file)}:{place[0].line}"
        rows = []
        for place, candidate, x in self._rows:
            names = (
                [line(place), place[1], candidate.source] if candidate else ["all", "", "sample"]
            )
            is_kept = self.best.get(place) == candidate if candidate else not self.best
            verdict = "kept" * is_kept if x.agrees_with(self._rows[0][2]) else "another mean"
            numbers = x.variance, 1e3 * x.seconds, 1e3 * x.product
            rows.append([*names, *(f"{y:.3g}" for y in numbers), verdict])
        notes = [
            f"{line(at)}: draw the {at[1]} with `aj.{x.source}`, not `{self.places[at].chosen}`."
            for at, x in self.best.items()
        ]
        notes = notes or ["No strategy was found to be better than those of `sample`."]
        notes += [f"The time ran out, with {left} trials left. Raise the `budget`."] * bool(left)
        return Table(
            "Each trial changes one line of the best program before it.", _COLUMNS, rows, notes
        )
