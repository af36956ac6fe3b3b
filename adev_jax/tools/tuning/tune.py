"""Tries the strategies of each `sample` in turn."""

import time
from collections.abc import Callable
from typing import Any, Unpack

from jax import Array
from tqdm import tqdm

from adev_jax.errors import ParameterError
from adev_jax.tools.tuning.candidates import CANDIDATES, with_choices
from adev_jax.tools.tuning.search import Search
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import forget
from adev_jax.transforms.options import Keywords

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
    is refused, if its mean is not that of `sample`, or if it loses when many estimates are made at
    once. The choices serve first derivatives, with these options, near this `theta`; a second
    derivative is planned as before.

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
    search = Search(loss, Arguments(theta, args, {}), checked_key(key, theta), options)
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
