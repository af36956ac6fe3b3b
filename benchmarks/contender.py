"""A contender maps the number of a run to the seconds that it took and its gradient.

`python -m benchmarks.contender MODULE NAME ARGS...` serves one from another environment.
"""

import importlib
import pickle
import subprocess
import sys
import time

import numpy as np


def timed(prepare, call, summary):
    """A contender that times `call(prepare(i))` alone."""

    def run(i):
        given = prepare(i)
        start = time.perf_counter()
        result = call(given)
        return time.perf_counter() - start, np.asarray(summary(result), np.float64).ravel()

    return run


def jitted(fn, *args, summary=lambda grad: grad, keys=None):
    """The contender `fn(key, *args)` under `jit`. With `keys`, it is given that many."""
    import jax

    fn, args = jax.jit(fn), jax.device_put(args)
    split = lambda key: jax.random.split(key, keys) if keys else key
    return timed(
        lambda i: jax.block_until_ready(split(jax.random.key(i))),
        lambda key: jax.block_until_ready(fn(key, *args)),
        lambda result: np.concatenate([np.ravel(x) for x in jax.tree.leaves(summary(result))]),
    )


class Remote:
    """A contender in a process of its own, which may have another Python."""

    def __init__(self, python, module, name, *args):
        command = [python, "-m", __name__, module, name, *map(str, args)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __call__(self, i):
        pickle.dump(i, self.process.stdin)
        self.process.stdin.flush()
        answer = pickle.load(self.process.stdout)
        if isinstance(answer, str):
            raise RuntimeError(answer)
        return answer[0], np.frombuffer(answer[1])

    def close(self):
        self.process.kill()
        self.process.wait()


def serve(module, name, *args):
    channel, sys.stdout = sys.stdout.buffer, sys.stderr
    run = getattr(importlib.import_module(module), name)(*map(int, args))
    while True:
        i = pickle.load(sys.stdin.buffer)
        try:
            seconds, grad = run(i)
            answer = seconds, grad.tobytes()
        except Exception as error:
            answer = type(error).__name__
        pickle.dump(answer, channel)
        channel.flush()


if __name__ == "__main__":
    serve(*sys.argv[1:])
