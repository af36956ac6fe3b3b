"""Every workload beside its baselines and its peers.

python -m benchmarks.speed [--genjax PYTHON] [--pyro PYTHON] [WORKLOAD ...]
"""

import argparse
import sys
from contextlib import ExitStack, closing
from functools import partial

import numpy as np

from benchmarks import problems, summary
from benchmarks.contender import Remote
from benchmarks.measure import markdown, measure, number
from benchmarks.peers import with_numpyro
from benchmarks.workloads import chain, coin, mixture, particles, vae, walk

COIN = np.array([problems.COIN_THETA - 0.5])
ALTERNATIVES = 1, 4, 8, 100


def _three(module, *args):
    builders = {"adev_jax": module.ours, "tuned": module.tuned, "plain": module.plain}
    return {name: build(*args) for name, build in builders.items()}


def _coin(peers):
    return (
        _three(coin) | {"NumPyro": with_numpyro.coin()} | peers(GenJAX="coin", Pyro="coin"),
        COIN,
        60,
    )


def _coin_over_keys(peers):
    ours = {"adev_jax": coin.ours_over_keys(), "plain": coin.plain_over_keys()}
    return ours | peers(GenJAX="coin_over_keys"), COIN, 60


def _python_loop(peers):
    return {"adev_jax": coin.ours_without_jit(), "jitted": coin.ours_with_jit()}, COIN, 30


def _walk(peers):
    weak = {f"weak, {m} alternatives": walk.ours_weak(m) for m in ALTERNATIVES}
    truth = problems.slope(problems.walk_mean, problems.WALK_SCALE)
    weak["tuned, no baseline"] = walk.tuned(baseline=False)
    return _three(walk) | weak | peers(GenJAX="walk", Pyro="walk"), truth, 400


def _vae(gaussian, peers):
    contenders = _three(vae, gaussian) | {"NumPyro": with_numpyro.vae(gaussian)}
    return contenders | peers(int(gaussian), Pyro="vae"), vae.truth(gaussian), 200


def _mixture(peers):
    return _three(mixture) | peers(Pyro="mixture"), mixture.plain()(0)[1], 400


def _particles(peers):
    truth = problems.slope(problems.kalman_log_likelihood, problems.FILTER_SCALE, 1e-2)
    return _three(particles), truth, 200


def _chain(n, enum, peers):
    # Each is compiled in a fresh process, where no cache is warm.
    local = (
        {"adev_jax": "ours_enum"}
        if enum
        else {"adev_jax": "ours", "tuned": "tuned", "no AD": "derived"}
    )
    genjax = {} if (enum and n > 10) else {"GenJAX": "chain_enum" if enum else "chain"}
    truth = problems.slope(problems.chain_mean(n), problems.CHAIN_THETA)
    return peers(n, **local, **genjax), truth, 10 if enum else 3000


def _normals(peers):
    truth = problems.slope(chain.normals_mean, problems.CHAIN_THETA)
    return peers(adev_jax="our_normals", tuned="tuned_normals"), truth, 50


WORKLOADS = {
    "coin": _coin,
    "coin over keys": _coin_over_keys,
    "walk": _walk,
    "discrete VAE": partial(_vae, False),
    "Gaussian VAE": partial(_vae, True),
    "mixture": _mixture,
    "particle filter": _particles,
    "100 flips": partial(_chain, 100, False),
    "300 flips": partial(_chain, 300, False),
    "25 normals": _normals,
    "10 enumerated flips": partial(_chain, 10, True),
    "16 enumerated flips": partial(_chain, 16, True),
    "Python loop": _python_loop,
}


def run(workload, pythons):
    with ExitStack() as stack:

        def peers(*args, **builders):
            found = {}
            for name, builder in builders.items():
                python = pythons.get(name, sys.executable)
                module = f"peers.with_{name.lower()}" if name in pythons else "workloads.chain"
                if python:
                    remote = Remote(python, f"benchmarks.{module}", builder, *args)
                    found[name] = stack.enter_context(closing(remote))
            return found

        return measure(*WORKLOADS[workload](peers))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--genjax", help="a Python that has GenJAX")
    parser.add_argument("--pyro", help="a Python that has Pyro")
    options = parser.parse_args()
    results, rows = {}, []
    for workload in options.workloads:
        print(workload, file=sys.stderr)
        results[workload] = run(workload, {"GenJAX": options.genjax, "Pyro": options.pyro})
        for i, (name, x) in enumerate(results[workload].items()):
            figures = map(number, (1e3 * x.time, x.first_call, x.variance, x.work))
            rows.append([workload * (i == 0), name, *figures, x.verdict])
    figures = "Time (ms)", "First call (s)", "Variance", "Variance x s", "Mean"
    print(markdown(summary.COLUMNS, summary.ratios(results)), end="\n\n")
    print(markdown(("Workload", "Contender", *figures), rows))
    summary.draw(results, problems.OUT / "speed.png")


if __name__ == "__main__":
    main()
