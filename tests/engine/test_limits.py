"""Past a limit, the refusal comes before any large allocation."""

import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY


def _steps(draw, n):
    return lambda p: jnp.sin(lax.scan(lambda s, _: (jnp.sin(s) + draw(p), None), 0.0, length=n)[0])


_weak = lambda p: aj.weak(aj.Bernoulli(p))
TOO_LARGE = {
    r"2\*\*1000000000 joint paths": lambda p: jnp.sin(aj.flip_enum(jnp.full(10**9, p)).sum()),
    r"2\*\*21 joint paths": _steps(aj.flip_enum, 21),
    "2,097,152 joint paths": lambda p: jnp.sin(sum(aj.flip_enum(p) for _ in range(3000))),
    "100,000,000 reruns": _steps(_weak, 10**8),
    "runs, over": lambda p: _steps(aj.flip_enum, 20)(p) * _steps(_weak, 100)(p),
}


def refuse_all():
    for message, loss in TOO_LARGE.items():
        with pytest.raises(aj.UnsupportedError, match=f"(?s){message}.*[Uu]se ") as refusal:
            aj.grad_estimate(loss)(0.3, KEY)
        assert "test_limits.py" in str(refusal.value)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the data segment")
def test_refusals_fit_in_a_gigabyte():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30));"
        "from tests.engine.test_limits import refuse_all; refuse_all()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
