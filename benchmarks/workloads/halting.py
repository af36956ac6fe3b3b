"""Models that decide when to stop, each as a `while_loop` and as a `scan` with a mask."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj

WIDTH, DEPTH = 128, 32
CANVAS, WINDOW, HIDDEN, CODE, OBJECTS = 24, 8, 64, 8, 3


def looped(step, state, limit):
    """Repeat `state, again = step(state)` while `again`, at most `limit` times."""
    body = lambda loop: (*step(loop[0]), loop[2] + 1)
    return lax.while_loop(lambda loop: loop[1] & (loop[2] < limit), body, (state, True, 0))[0]


def masked(step, state, limit):
    """The same, by `limit` steps of which the last are discarded."""

    def body(loop, _):
        state, again = step(loop[0])
        state = jax.tree.map(lambda new, old: jnp.where(loop[1], new, old), state, loop[0])
        return (state, loop[1] & again), None

    return lax.scan(body, (state, True), length=limit)[0][0]


def _matrices(**shapes):
    keys = jax.random.split(jax.random.key(0), len(shapes))
    pairs = zip(keys, shapes.items(), strict=True)
    return {name: jax.random.normal(key, shape) / shape[0] ** 0.5 for key, (name, shape) in pairs}


def network_parameters():
    return _matrices(layer=(WIDTH, WIDTH), halt=(WIDTH,))


def network(repeat, theta, x, limit=DEPTH, patience=4.0):
    """A recurrent layer, which goes on with a chance of about `sigmoid(patience)`."""

    def step(h):
        h = jnp.tanh(h @ theta["layer"] + x)
        return h, aj.reinforce(aj.Bernoulli(logits=patience + 0.1 * h @ theta["halt"]))

    return (repeat(step, x, limit) ** 2).mean()


def air_parameters():
    return _matrices(
        see=(CANVAS**2, HIDDEN),
        recur=(HIDDEN, HIDDEN),
        where=(HIDDEN, 2),
        present=(HIDDEN,),
        encode=(WINDOW**2, CODE),
        decode=(CODE, WINDOW**2),
    )


def _attention(centre):
    """Gaussian weights from one axis of the canvas to one of the window."""
    points = CANVAS / 2 + 4 * centre + jnp.arange(WINDOW) - WINDOW / 2
    return jnp.exp(-((points[:, None] - jnp.arange(CANVAS)) ** 2))


def air(repeat, theta, image):
    """Attend, infer, repeat: explains an image by one object after another."""

    def step(state):
        h, canvas, penalty = state
        h = jnp.tanh((image - canvas).ravel() @ theta["see"] + h @ theta["recur"])
        place = h @ theta["where"]
        rows, columns = map(_attention, aj.normal_reparam(place, 0.3))
        code = (rows @ image @ columns.T).ravel() @ theta["encode"]
        patch = jax.nn.sigmoid(aj.normal_reparam(code, 0.3) @ theta["decode"])
        canvas += rows.T @ patch.reshape(WINDOW, WINDOW) @ columns
        penalty += (place @ place + code @ code) / 2
        again = aj.reinforce(aj.Bernoulli(logits=1 + h @ theta["present"]))
        return (h, canvas, penalty), again

    _, canvas, penalty = repeat(step, (jnp.zeros(HIDDEN), jnp.zeros_like(image), 0.0), OBJECTS)
    return ((image - canvas) ** 2).sum() + penalty
