"""Recovers a reaction rate from a simulated cooling curve, with JAX supplying the Jacobian."""

import jax
import jax.numpy as jnp
import numpy as np

import regtrust

jax.config.update("jax_enable_x64", True)
t = np.linspace(0, 1, 100)


@jax.jit
def temperature(rate: jax.Array) -> jax.Array:
    """Steps u' = -rate(t)·u², from u = 1."""

    def step(u: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        u = u - k * u**2 / t.size
        return u, u

    return jax.lax.scan(step, jnp.array(1.0), rate)[1]


truth = 2 + np.sin(2 * np.pi * t)
data = temperature(truth) + 0.001 * np.random.default_rng(0).normal(size=t.size)

result = regtrust.solve(temperature, data, np.full(t.size, 2.0), jac="jax")
error = np.linalg.norm(result.x - truth) / np.linalg.norm(truth)
print(result, f"relative error: {error:.3f}", sep="\n")
