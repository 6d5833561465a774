"""Inverts a generated resistivity survey on a pyGIMLi mesh, with pyGIMLi's forward operator."""

import numpy as np
import pygimli as pg
from pygimli.physics import ert

import regtrust

survey = ert.createData(elecs=np.linspace(0, 50, 26), schemeName="dd")
mesh = pg.meshtools.createParaMesh(survey.sensors(), paraDepth=15, paraMaxCellSize=2, quality=33)
forward = ert.ERTModelling(verbose=False)
forward.setData(survey)
forward.setMesh(mesh)
forward._core.setThreadCount(2)  # On two cores, its own choice leaves the Jacobian zero.
centres = np.array(forward.paraDomain.cellCenters())[:, :2]


def model(resistivity: np.ndarray) -> np.ndarray:
    return np.log(forward.response(resistivity))


def jacobian(resistivity: np.ndarray) -> np.ndarray:
    apparent = np.array(forward.response(resistivity))
    forward.createJacobian(resistivity)
    return pg.utils.gmat2numpy(forward.jacobian()) / apparent[:, None]


# A conductive block under a resistive cover, and 2% of noise.
across, depth = centres[:, 0], -centres[:, 1]
truth = np.where(depth < 2, 200.0, 100.0)
truth[(abs(across - 22) < 6) & (abs(depth - 5.5) < 2.5)] = 10
data = model(truth) + 0.02 * np.random.default_rng(0).normal(size=survey.size())

start = np.full(truth.size, np.exp(np.median(data)))
norm = regtrust.norms.Mesh(centres)
result = regtrust.solve(model, data, start, jac=jacobian, log=True, norm=norm)

error = np.linalg.norm(np.log(result.x / truth)) / np.linalg.norm(np.log(start / truth))
print(result, f"error in log resistivity, over that of the start: {error:.2f}", sep="\n")
