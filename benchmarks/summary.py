"""The ratios that sum up the workloads, and the plot of their costs."""

from matplotlib.figure import Figure

from benchmarks.measure import number

OURS = "adev_jax"
COLOURS = {OURS: "#0b62a4", "tuned": "#555555", "plain": "#aaaaaa", "jitted": "#555555"}
COLOURS |= dict.fromkeys(["tuned, no baseline", "no AD"], COLOURS["tuned"])


_RATIOS = {"time": "Time", "first_call": "First call", "work": "Variance x time"}
COLUMNS = "Workload", "Against", *_RATIOS.values()


def ratios(results):
    """Each contender's figures over ours. Between exact ones, only time counts."""
    for workload, found in results.items():
        others = {k: x for k, x in found.items() if k != OURS and x.time > 0 and "weak" not in k}
        for i, (name, x) in enumerate(others.items()):
            cells = (_ratio(x, found[OURS], figure) for figure in _RATIOS)
            yield [workload * (i == 0), name, *cells]


def _ratio(x, ours, figure):
    if x.verdict.startswith("biased"):
        return "biased"
    if figure == "work" and not (x.variance and ours.variance):
        return "exact"
    return f"{number(getattr(x, figure) / getattr(ours, figure))}x"


def draw(results, path):
    """One panel of times for each workload."""
    figure = Figure(figsize=(12, 2 * -(-len(results) // 3)), layout="constrained")
    for i, (workload, found) in enumerate(results.items(), 1):
        axes, compiling = figure.add_subplot(-(-len(results) // 3), 3, i), workload[0].isdigit()
        shown = {name: x for name, x in found.items() if x.time > 0 and "weak" not in name}
        values = [x.first_call if compiling else 1e3 * x.time for x in shown.values()]
        bars = axes.barh(list(shown), values, color=[COLOURS.get(x, "#d98b2b") for x in shown])
        marks = [" (biased)" * x.verdict.startswith("biased") for x in shown.values()]
        axes.bar_label(bars, [f" {x:.3g}{mark}" for x, mark in zip(values, marks, strict=True)])
        axes.set(title=f"{workload}: {'compile, s' if compiling else 'ms'}", xticks=[])
        axes.set(
            xlim=(0, 1.4 * max(values)),
            ylim=(4.5, -0.5) if len(shown) < 5 else (len(shown) - 0.5, -0.5),
        )
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
