"""The targets for speed, and the plot of the times."""

from typing import NamedTuple

from matplotlib.figure import Figure

OURS = "adev_jax"
COLOURS = {OURS: "#0b62a4", "tuned": "#555555", "plain": "#aaaaaa", "jitted": "#555555"}
COLOURS |= dict.fromkeys(["tuned, no baseline", "no AD"], COLOURS["tuned"])


class Target(NamedTuple):
    label: str
    ratio: float
    limit: float
    at_most: bool

    @property
    def goal(self):
        return f"at {'most' if self.at_most else 'least'} {self.limit:,g}x"

    @property
    def met(self):
        return self.ratio <= self.limit if self.at_most else self.ratio >= self.limit


# The workload, the figure, the contender above the line, the one below it, and the limit.
_TARGETS = [
    ("coin", "time", OURS, "tuned", 1.25),
    ("coin", "time", "GenJAX", OURS, 5),
    ("coin over keys", "time", OURS, "plain", 1.15),
    ("walk", "time", OURS, "tuned", 1.25),
    ("walk", "work", "tuned", "best weak", 20),
    ("walk", "work", "tuned, no baseline", "best weak", 20),
    ("discrete VAE", "time", OURS, "tuned", 1.1),
    ("discrete VAE", "variance", OURS, "tuned", 1.2),
    ("discrete VAE", "work", "NumPyro", OURS, 1000),
    ("Gaussian VAE", "time", OURS, "tuned", 1.1),
    ("mixture", "time", OURS, "faster baseline", 1.25),
    ("particle filter", "time", OURS, "tuned", 1.25),
    ("100 flips", "first_call", OURS, "tuned", 1.5),
    ("300 flips", "first_call", OURS, "tuned", 1.5),
    ("100 flips", "first_call", OURS, "no AD", 1.5),
    ("300 flips", "first_call", OURS, "no AD", 1.5),
    ("10 enumerated flips", "first_call", "GenJAX", OURS, 5),
    ("16 enumerated flips", "first_call", OURS, "10 flips", 3),
    ("Python loop", "time", OURS, "jitted", 5),
]
_WORDS = {"work": "variance x time", "first_call": "trace and compile"}


def judged(results):
    """The targets whose contenders were run."""
    targets = []
    for workload, figure, above, below, limit in _TARGETS:
        found = dict(results.get(workload, {}))
        weak = [x for name, x in found.items() if name.startswith("weak")]
        by_hand = [found[name] for name in ("tuned", "plain") if name in found]
        found["best weak"] = min(weak, key=lambda x: x.work, default=None)
        found["faster baseline"] = min(by_hand, key=lambda x: x.time, default=None)
        found["10 flips"] = results.get("10 enumerated flips", {}).get(OURS)
        if found.get(above) and found.get(below):
            ratio = getattr(found[above], figure) / getattr(found[below], figure)
            label = f"{workload}, {_WORDS.get(figure, figure)}: {above} / {below}"
            targets.append(Target(label, ratio, limit, at_most=above == OURS))
    return targets


def draw(results, path):
    """One panel of times for each workload."""
    figure = Figure(figsize=(12, 2 * -(-len(results) // 3)), layout="constrained")
    for i, (workload, found) in enumerate(results.items(), 1):
        axes, compiling = figure.add_subplot(-(-len(results) // 3), 3, i), "flips" in workload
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
