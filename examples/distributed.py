"""One gradient estimate, with its samples spread over two processes on this machine.

On a cluster, run `work` once on each host, with that host's number and the first host's address.
"""

import multiprocessing
import socket
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp

import adev_jax as aj

PROCESSES = 2


def loss(theta):
    return jnp.where(aj.flip_reinforce(theta), 0.0, -theta / 2)


def work(address, process):
    jax.distributed.initialize(address, PROCESSES, process, coordinator_bind_address=address)
    mesh = jax.make_mesh((jax.device_count(),), ("samples",))
    grad = aj.grad_estimate(loss, num_samples=10**6, mesh=mesh)(0.3, jax.random.key(0))
    estimate = float(grad)
    jax.distributed.shutdown()
    return estimate, mesh.size


def main():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with ProcessPoolExecutor(PROCESSES, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(work, [address] * PROCESSES, range(PROCESSES)))
    for process, (estimate, devices) in enumerate(results):
        print(f"process {process}: {estimate:.4f} on {devices} devices; the truth is -0.2")
    return results


if __name__ == "__main__":
    main()
