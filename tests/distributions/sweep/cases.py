"""All the checks of the sweep."""

from tests.distributions.sweep import from_distrax, from_numpyro, native
from tests.distributions.sweep.judge import LOSSES

CASES = {
    f"{library} {name}": case
    for library, module in [
        ("native", native),
        ("numpyro", from_numpyro),
        ("distrax", from_distrax),
    ]
    for name, case in module.CASES.items()
}
CHECKS = [
    (name, setting, loss)
    for name, case in CASES.items()
    for setting in ("ordinary", "extreme")
    if getattr(case, setting)
    for loss in LOSSES
    if (setting, loss) != ("extreme", "moving")
]
