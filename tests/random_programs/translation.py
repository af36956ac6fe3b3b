"""Turns a random program into an ordinary JAX function."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import adev_jax as aj
from tests.random_programs import syntax as s
from tests.random_programs.draws import draw
from tests.random_programs.operations import OPERATIONS


def as_loss(program):
    """The program, as a function of a tuple of three floats."""
    return lambda theta: _block(program.body, dict(enumerate(theta)))[0]


def _evaluate(x, env):
    match x:
        case s.Name():
            return env[x.id]
        case s.Constant():
            return jnp.asarray(np.reshape(x.values, x.shape))
    return OPERATIONS[x.operation](jnp, *(_evaluate(arg, env) for arg in x.args), *x.params)


def _block(block, env):
    env = dict(env)
    for statement in block.statements:
        _run(statement, env)
    return tuple(_evaluate(x, env) for x in block.results)


def _run(x, env):
    match x:
        case s.Cost():
            aj.add_cost(_evaluate(x.value, env))
        case s.Draw():
            u, v = _evaluate(x.u, env), _evaluate(x.v, env)
            env[x.out.id] = draw(x.strategy, x.family, u, v, x.threshold)
        case s.Cond():
            yes, no = lambda: _block(x.yes, env), lambda: _block(x.no, env)
            (env[x.out.id],) = lax.cond(_evaluate(x.test, env) > 0.5, yes, no)
        case s.Call():
            (env[x.out.id],) = getattr(jax, x.wrapper)(lambda env: _block(x.body, env))(env)
        case s.Vmap():
            lane = lambda row: _block(x.body, env | {x.row.id: row})
            (env[x.out.id],) = jax.vmap(lane, out_axes=x.out_axis)(_evaluate(x.rows, env))
        case s.Scan():
            step = lambda carry, row: _block(x.body, env | {x.carry.id: carry, x.row.id: row})
            init, rows = _evaluate(x.init, env), _evaluate(x.rows, env)
            env[x.last.id], env[x.stacked.id] = lax.scan(step, init, rows, reverse=x.reverse)
        case s.While():
            going = lambda state: (state[0] < x.limit) & (state[2] > 0.5)
            step = lambda state: (state[0] + 1, *_block(x.body, env | {x.carry.id: state[1]}))
            env[x.last.id] = lax.while_loop(going, step, (0, _evaluate(x.init, env), 1.0))[1]
