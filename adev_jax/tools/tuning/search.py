"""The trials of `tune`, and the best choices among them so far."""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from adev_jax.core.rule import Setting
from adev_jax.engine.pricing import price
from adev_jax.errors import AdevError
from adev_jax.tools.check import checked_plan
from adev_jax.tools.table import Table
from adev_jax.tools.tuning.candidates import Candidate, open_places, with_choices
from adev_jax.tools.tuning.pilot import Figures, pilot
from adev_jax.transforms.arguments import Arguments
from adev_jax.transforms.estimates import grad_estimate
from adev_jax.transforms.options import Keywords, Options

_COLUMNS = "line", "distribution", "strategy", "variance", "time (ms)", "product", ""
_GAIN, _DEAREST = 1.2, 200
"""How much better a candidate must measure, and how much more it may be predicted to cost."""
_BULK_RUNS, _BULK_ELEMENTS = 256, 2**20
"""How many runs are vectorised to time an estimator in bulk, and how much they may hold."""


@dataclass
class _Trial:
    place: Any
    candidate: Candidate | None
    choices: dict[Hashable, Candidate]
    figures: Figures
    verdict: str = ""
    in_bulk: float = 0.0
    """The time that many estimates take together, once it has been measured."""


class Search:
    """Keeps each change of one strategy that measures better."""

    def __init__(self, loss: Any, arguments: Arguments, key: Array, options: Keywords) -> None:
        self.loss, self.arguments, self.key, self.options = loss, arguments, key, options
        plan = self._plan({})
        self.places, self._price = open_places(plan), price(plan)
        runs = min(_BULK_RUNS, _BULK_ELEMENTS // max(plan.written.block.size, 1))
        self._lanes = runs // Options.of(options).num_samples
        self._rows: list[_Trial] = []
        self._kept: _Trial

    @property
    def best(self) -> dict[Any, Candidate]:
        """The choices of the trial that was kept last."""
        return self._kept.choices if self._rows else {}

    def _plan(self, choices: dict[Hashable, Candidate]) -> Any:
        options = Options.of(self.options)
        setting = options.setting(options.chunk, Setting(differentiates=True))
        return checked_plan(
            with_choices(self.loss, choices), self.arguments, setting, options.has_aux
        )[0]

    def _measure(self, choices: dict[Hashable, Candidate], seconds: float, lanes: int) -> Figures:
        grad = grad_estimate(with_choices(self.loss, choices), **self.options)
        alone = (lambda *args: grad(*args)[0]) if self.options.get("has_aux") else grad

        def many(theta: Any, key: Array, *args: Any) -> Any:
            each = jax.vmap(lambda key: alone(theta, key, *args))(jax.random.split(key, lanes))
            return jax.tree.map(lambda x: x.mean(0), each)

        return pilot(many if lanes > 1 else alone, self.arguments, self.key, seconds)

    def _loses_in_bulk(self, trial: _Trial, seconds: float) -> bool:
        """Alone, a small program is all overhead, and its reruns seem to cost nothing."""
        if self._lanes < 2:
            return False
        for x in self._kept, trial:
            x.in_bulk = x.in_bulk or self._measure(x.choices, seconds / 2, self._lanes).seconds
        new, old = (x.figures._replace(seconds=x.in_bulk).product for x in (trial, self._kept))
        return new > old

    def consider(self, place: Hashable, candidate: Candidate, seconds: float) -> None:
        """Measure one change to the best choices so far, and keep it if it is better."""
        if not self._rows:
            self._kept = _Trial(None, None, {}, self._measure({}, seconds, 1))
            self._rows.append(self._kept)
        choices = self.best | {place: candidate}
        try:
            if price(self._plan(choices)) > _DEAREST * self._price:
                return
            trial = _Trial(place, candidate, choices, self._measure(choices, seconds, 1))
            is_better = _GAIN * trial.figures.product < self._kept.figures.product
            if not trial.figures.agrees_with(self._rows[0].figures):
                trial.verdict = "another mean"
            elif is_better and self._loses_in_bulk(trial, seconds):
                trial.verdict = "worse in bulk"
            elif is_better:
                self._kept = trial
        except AdevError:
            return
        self._rows.append(trial)

    def report(self, left: int) -> Table:
        """The trials, and what to write in the source."""
        line = lambda place: f"{os.path.basename(place[0].file)}:{place[0].line}"
        rows = []
        for trial in self._rows:
            place, candidate, x = trial.place, trial.candidate, trial.figures
            names = (
                [line(place), place[1], candidate.source] if candidate else ["all", "", "sample"]
            )
            is_kept = self.best.get(place) == candidate if candidate else not self.best
            numbers = x.variance, 1e3 * x.seconds, 1e3 * x.product
            rows.append([*names, *(f"{y:.3g}" for y in numbers), trial.verdict or "kept" * is_kept])
        notes = [
            f"{line(at)}: draw the {at[1]} with `aj.{x.source}`, not `{self.places[at].chosen}`."
            for at, x in self.best.items()
        ]
        notes = notes or ["No strategy was found to be better than those of `sample`."]
        notes += [f"The time ran out, with {left} trials left. Raise the `budget`."] * bool(left)
        return Table(
            "Each trial changes one line of the best program before it.", _COLUMNS, rows, notes
        )
