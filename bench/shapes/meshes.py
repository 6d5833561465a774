"""Seeded problems on graded triangular and tetrahedral meshes, with a value in each cell."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from bench.hard.trial import Trial, with_noise
from bench.shapes.problems import Generator, bodies, hills, log_uniform
from bench.suite import Array, centres


class Cells(NamedTuple):
    points: Array
    volumes: Array
    neighbours: Array


def graded(random: Generator, count: int, dimensions: int) -> Cells:
    """About `count` cells in the unit box, up to twenty times finer near one face."""
    nodes = random.uniform(size=(count // (2 if dimensions == 2 else 6), dimensions))
    nodes[:, 0] = np.expm1(3 * nodes[:, 0]) / np.expm1(3)
    mesh = Delaunay(nodes)
    corners = nodes[mesh.simplices]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(dimensions)
    own, face = np.nonzero(mesh.neighbors > np.arange(len(corners))[:, None])
    return Cells(corners.mean(axis=1), volumes, np.c_[own, mesh.neighbors[own, face]])


def _rays(random: Generator, cells: Cells, count: int) -> Any:
    starts, ends = random.uniform(size=(2, count, cells.points.shape[1]))
    axis = random.integers(cells.points.shape[1], size=count)
    starts[np.arange(count), axis], ends[np.arange(count), axis] = 0, 1
    samples = 4 * round(len(cells.points) ** (1 / cells.points.shape[1]))
    along = starts[:, None] + centres(samples)[:, None] * (ends - starts)[:, None]
    crossed = KDTree(cells.points).query(along)[1].ravel()
    entries = (np.full(crossed.size, 1 / samples), (np.repeat(range(count), samples), crossed))
    return sp.csr_array(entries, shape=(count, len(cells.points)))


def _averages(random: Generator, cells: Cells, count: int) -> Any:
    places = cells.points[random.choice(len(cells.points), count, replace=False)]
    near = KDTree(cells.points).query(places, 12)[1]
    weights = cells.volumes[near] / cells.volumes[near].sum(axis=1, keepdims=True)
    entries = (weights.ravel(), (np.repeat(range(count), 12), near.ravel()))
    return sp.csr_array(entries, shape=(count, len(cells.points)))


def _potential(random: Generator, cells: Cells, count: int) -> Any:
    """Sensors lie around the box, a little outside it."""
    dimensions = cells.points.shape[1]
    places = random.uniform(size=(count, dimensions))
    places[np.arange(count), random.integers(dimensions, size=count)] = random.choice(
        [-0.05, 1.05], count
    )
    distances = np.linalg.norm(places[:, None] - cells.points, axis=2)
    return sp.csr_array(0.05 * cells.volumes / distances**dimensions)


SENSORS = {"rays": _rays, "averages": _averages, "potential": _potential}


def problem(
    seed: int, count: int, dimensions: int, sensors: str, data: int, blocky: bool = False
) -> tuple[Trial, Cells]:
    cells = graded(np.random.default_rng([seed, 5]), count, dimensions)
    random = np.random.default_rng([seed, 6])  # The same truth at every refinement.
    truth = bodies(random, *cells.points.T[:2], 2) if blocky else hills(random, [*cells.points.T])
    level = log_uniform(random, 0.005, 0.08)
    K = SENSORS[sensors](random, cells, data)
    trial = with_noise(
        f"{sensors}, {len(truth)} cells in {dimensions}-D, noise {level:.1g}",
        lambda x: K @ (x + 0.1 * x**2),
        lambda x: K @ sp.diags_array(1 + 0.2 * x),
        truth,
        np.zeros(truth.size),
        level,
        seed,
    )
    return trial, cells


def small(seed: int) -> tuple[Trial, Cells]:
    random = np.random.default_rng([seed, 7])
    count, data = int(random.integers(600, 1800)), int(random.integers(80, 400))
    return problem(seed, count, 2 + seed % 2, list(SENSORS)[seed % 3], data)
