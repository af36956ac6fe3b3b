"""How the examples print and plot."""

from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure


def compare(found, truth, source):
    """Print two dicts of numbers side by side, and return them. `source` names the truth."""
    width = max(map(len, found))
    print(f"\n{'':{width}}  {'adev_jax':>10}  {source:>14}")
    for name in found:
        print(f"{name:{width}}  {float(found[name]):10.4f}  {float(truth[name]):14.4f}")
    return found, truth


@contextmanager
def plot(name, panels=1):
    """Give a row of axes to draw on, and save them as `out/NAME.png`."""
    figure = Figure(figsize=(5.5 * panels, 4), layout="constrained")
    yield figure.subplots(1, panels)
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    path = Path("out", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(f"Saved {path}")
