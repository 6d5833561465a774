"""Recovers c in -Δu + c·u = 100 from u, on a scikit-fem mesh, with an adjoint and a mesh norm."""

import numpy as np
import skfem
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, SuperLU, splu
from skfem.models.poisson import laplace, mass

import regtrust

basis = skfem.Basis(skfem.MeshTri.init_circle(4), skfem.ElementTriP1())
stiffness = laplace.assemble(basis)
areas = np.asarray(mass.assemble(basis).sum(axis=1)).ravel()  # The lumped mass matrix.


def factor(c: np.ndarray) -> SuperLU:
    return splu((stiffness + diags_array(areas * c)).tocsc())


def model(c: np.ndarray) -> np.ndarray:
    return factor(c).solve(100 * areas)


def jacobian(c: np.ndarray) -> LinearOperator:
    lu = factor(c)
    scale = -areas * lu.solve(100 * areas)
    return LinearOperator(
        (c.size, c.size), lambda v: lu.solve(scale * v), lambda w: scale * lu.solve(w), dtype=float
    )


x, y = basis.mesh.p
truth = 10 + 15 * np.exp(-6 * ((x - 0.3) ** 2 + y**2))
data = model(truth) + 0.01 * np.random.default_rng(0).normal(size=x.size)
start = np.full(x.size, 10.0)
print(regtrust.check_jacobian(model, start, jacobian))

# Nodes of a mesh are not in order along axes, so the norm is told where they lie.
result = regtrust.solve(model, data, start, jac=jacobian, norm=regtrust.norms.Mesh(basis.mesh.p.T))
error = np.linalg.norm(result.x - truth) / np.linalg.norm(truth)
print(result, f"relative error: {error:.3f}", sep="\n")
