"""The fast sum for a regular grid of prisms on any ground, with stations above or beside them.

The kernel is split into a smooth part, and a rest that vanishes past a radius. The rest is summed
exactly over near cells. The smooth part is carried to a coarse mesh in three dimensions by
B-splines, convolved there by an FFT, and carried back (the smooth particle-mesh Ewald method of
Essmann and others 1995). J is the exact derivative of that sum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from regtrust import _core
from regtrust._base.arrays import Array, check_dense_fits
from regtrust._base.lazy import lazy
from regtrust._base.operators import Operator, sparse_rows
from regtrust.models._columns import Columns
from regtrust.models._rim import outer_ring

_ORDER = 6
_RADIUS = 6.0  # In the mesh's spacings. With that order it gives 5e-5 of the anomaly.
_FINEST = 1.5  # In cells. Any finer, and four points would not stand for a cell past the radius.
_GUARD = 12  # Nodes, over which the ripples from the wrapped kernel's kink die away.
_NODE_COST = 25  # Measured: of a padded node in a product, over that of a near cell.
_CHUNK = 1 << 20  # Pairs of a station and a near cell.


def _splines(fractions: Array, slope: bool = False) -> Array:
    """The B-splines that are not zero this far past a node, or their slopes; a column for each."""
    values, t = np.ones((fractions.size, 1)), fractions[:, None]
    for order in range(2, _ORDER + 1):
        before, after = np.pad(values, ((0, 0), (1, 0))), np.pad(values, ((0, 0), (0, 1)))
        if slope and order == _ORDER:
            return before - after
        k = np.arange(order)
        values = ((t + order - 1 - k) * before + (k + 1 - t) * after) / (order - 1)
    return values


class _Mesh:
    """Points are rows of depth, northing and easting."""

    def __init__(self, corner: Array, shape: tuple[int, ...], spacing: float, cell: Array) -> None:
        from scipy import fft

        self.corner, self.shape, self.spacing = corner, shape, spacing
        self.radius = _RADIUS * spacing
        self.padded = [2 * fft.next_fast_len(n + _GUARD // 2, real=True) for n in shape]
        self.workers = _core.thread_count()
        down, north, east = (spacing * np.arange(n // 2 + 1) for n in self.padded)
        targets = np.reshape(np.meshgrid(down, north, east, indexing="ij"), (3, -1))[::-1].copy()
        source = np.array([[-cell[0]], [cell[0]], [-cell[1]], [cell[1]], [0]]) / 2
        octant = _core.SmoothedPrism(self.radius).integrate(targets, source, np.ones(1))
        # The kernel is even, so its spectrum is a cosine transform. The splines blur it twice.
        spectrum = fft.dctn(octant.reshape(down.size, north.size, east.size), type=1)
        for axis, n in enumerate(self.padded):
            blur = np.abs(fft.rfft(_splines(np.zeros(1))[0], n)) ** 2
            spectrum /= blur.reshape(-1, *[1] * (2 - axis))
        mirrored = (np.minimum(np.arange(n), n - np.arange(n)) for n in self.padded[:2])
        self.spectrum = spectrum[np.ix_(*mirrored)]

    def sampler(self, points: Array, slope: bool = False) -> Any:
        """From the mesh to these points; with `slope`, the derivative in their depth."""
        places = (points - self.corner[:, None]) / self.spacing
        homes, steps = places.astype(np.int32), np.arange(_ORDER, dtype=np.int32)
        weights, nodes = np.ones((places.shape[1], 1)), np.zeros((places.shape[1], 1), np.int32)
        for axis, (place, home) in enumerate(zip(places, homes, strict=True)):
            if slope and axis == 0:
                own = _splines(place - home, slope=True) / self.spacing
            else:
                own = _splines(place - home)
            weights = (weights[:, :, None] * own[:, None]).reshape(len(own), -1)
            nodes = (nodes * self.shape[axis] + home[:, None])[:, :, None] + steps
            nodes = nodes.reshape(len(own), -1)
        return sparse_rows(weights, nodes, math.prod(self.shape))

    def convolve(self, values: Array) -> Array:
        """An axis at a time, which skips the rows of padding."""
        from scipy import fft

        grid = fft.rfft(values.reshape(self.shape), self.padded[2], workers=self.workers)
        for axis in (1, 0):
            grid = fft.fft(grid, self.padded[axis], axis, overwrite_x=True, workers=self.workers)
        grid *= self.spectrum
        grid = fft.ifft(grid, None, 0, overwrite_x=True, workers=self.workers)[: self.shape[0]]
        grid = fft.ifft(grid, None, 1, overwrite_x=True, workers=self.workers)[:, : self.shape[1]]
        return fft.irfft(grid, self.padded[2], workers=self.workers)[..., : self.shape[2]].ravel()


class MeshSum:
    """`targets` has rows of easting, northing and height; `tops` has each cell's top's depth."""

    def __init__(
        self, axes: tuple[Array, Array], targets: Array, tops: Array, columns: Columns, reach: float
    ) -> None:
        self._axes, self._targets, self._tops, self._columns = axes, targets, tops, columns
        self._steps = np.array([axis[1] - axis[0] for axis in axes])
        self._cell, self._shape = float(self._steps.min()), (axes[1].size, axes[0].size)
        east, north = self._centres = np.reshape(np.meshgrid(*axes), (2, -1))
        dx, dy = self._steps / 2
        self._outlines = np.array([east - dx, east + dx, north - dy, north + dy])
        self._stations = np.array([-targets[2], targets[1], targets[0]])
        self._rim = self._beyond(reach)
        self._last: tuple[_Mesh, Any] | None = None

    def _beyond(self, reach: float) -> tuple[Array, Array]:
        """The outlines of the long prisms that extend the outer cells, and those cells."""
        if not reach:
            return np.zeros((4, 0)), np.zeros(0, int)
        cols, rows = (
            np.r_[axis[0] - reach, axis - step / 2, axis[-1] + step / 2, axis[-1] + reach]
            for axis, step in zip(self._axes, self._steps, strict=True)
        )
        outlines, cells = outer_ring(rows, cols)
        check_dense_fits(self._targets.shape[1], cells.size)
        return outlines, cells

    def _mesh_for(self, depths: Array) -> tuple[_Mesh, Any]:
        """The cheapest that holds these and the stations, and its sampler at the stations."""
        points = (np.append(depths, self._tops), *self._centres[::-1])
        low = np.minimum([own.min() for own in points], self._stations.min(axis=1))
        high = np.maximum([own.max() for own in points], self._stations.max(axis=1))

        def shape(spacing: float) -> tuple[int, ...]:
            counts = ((high - low) / spacing).astype(int) + _ORDER
            counts[0] = 8 * math.ceil(counts[0] / 8)  # So that iterates share the mesh.
            return tuple(counts.tolist())

        def cost(spacing: float) -> float:
            near = min(math.pi * (_RADIUS * spacing) ** 2 / self._steps.prod(), self._tops.size)
            nodes = math.prod(2 * n + _GUARD for n in shape(spacing))
            return self._targets.shape[1] * near + _NODE_COST * nodes

        spacing = min(_FINEST * self._steps.max() * 1.3 ** np.arange(40), key=cost)
        # Another thread may replace the last one at any time, so it is read only once.
        found, wanted = self._last, (spacing, shape(spacing), low.tolist())
        if found is None or (found[0].spacing, found[0].shape, found[0].corner.tolist()) != wanted:
            self._last = found = None  # Frees the old one first.
            mesh = _Mesh(low, shape(spacing), spacing, self._steps)
            self._last = found = mesh, mesh.sampler(self._stations)
        return found

    def _field(self, depths: Array, weights: Array) -> Array:
        """Of prisms' ends at these rows of depths."""
        mesh, sampler = self._mesh_for(depths)
        field, masses = np.zeros(self._targets.shape[1]), np.zeros(math.prod(mesh.shape))
        kernels = _core.Prism(), _core.SmoothedPrism(mesh.radius)
        for z, own in zip(depths, weights, strict=True):
            masses += own @ mesh.sampler(np.array([z, *self._centres[::-1]]))
            for stations, _, values in self._near(z, own, mesh.radius, *kernels):
                field[stations] += values.sum(axis=1)
        outlines, cells = self._rim
        sources = np.vstack([np.tile(outlines, len(depths)), depths[:, cells].ravel()])
        field += _core.Prism().integrate(self._targets, sources, weights[:, cells].ravel())
        return field + sampler @ mesh.convolve(masses)

    @lazy
    def _top(self) -> Array:
        """The reference level's part, for a constant density."""
        depths = self._tops[None] + self._columns.reference
        return self._field(depths, np.full(depths.shape, self._columns.constant))

    def attraction(self, x: Array) -> Array:
        """The field over Newton's constant."""
        depths, weights = self._columns.levels(x, self._cell)
        if self._columns.constant is None:
            return self._field(depths + self._tops, weights)
        return self._field(depths[1:] + self._tops, weights[1:]) - self._top

    def linearize(self, x: Array, weights: Array) -> Operator:
        """The field of sheets at the depths x, with `weights` times a vector as their masses."""
        from scipy.sparse import vstack

        z, (outlines, cells) = x + self._tops, self._rim
        mesh, sampler = self._mesh_for(z)
        slopes = mesh.sampler(np.array([z, *self._centres[::-1]]), slope=True)
        kernels = _core.Rectangle(), _core.SmoothedRectangle(mesh.radius)
        rows = [np.zeros(0, int)]  # There may be no near cells at all.
        blocks = [sparse_rows(np.zeros((0, 1)), np.zeros((0, 1), np.int32), x.size)]
        for stations, chosen, values in self._near(z, weights, mesh.radius, *kernels):
            rows.append(stations)
            blocks.append(sparse_rows(values, chosen.astype(np.int32), x.size))
        close, near = np.concatenate(rows), vstack(blocks, "csr")
        rim = _core.Rectangle().assemble(
            self._targets, np.vstack([outlines, z[cells]]), weights[cells]
        )

        def forward(v: Array) -> Array:
            field = sampler @ mesh.convolve((weights * v) @ slopes) + rim @ v[cells]
            field[close] += near @ v
            return field

        def adjoint(w: Array) -> Array:
            far = weights * (slopes @ mesh.convolve(w @ sampler))
            return far + w[close] @ near + np.bincount(cells, w @ rim, x.size)

        return Operator((self._targets.shape[1], x.size), forward, adjoint)

    def _near(
        self, z: Array, weights: Array, radius: float, exact: Any, smooth: Any
    ) -> Iterator[tuple[Array, Array, Array]]:
        """By chunks: stations within the radius of a source, the near cells, and their rests."""
        from scipy.ndimage import minimum_filter

        sizes = np.array(self._shape)[:, None]
        places = (self._targets[:2] - self._centres[:, :1]) / self._steps[:, None]
        # A station outside the grid is no nearer to any cell than its nearest node is.
        homes = np.clip(places[::-1].round().astype(int), 0, sizes - 1)
        reach = np.minimum(np.ceil(radius / self._steps[::-1, None]).astype(int), sizes - 1)
        offsets = np.indices((2 * reach + 1).ravel()).reshape(2, -1) - reach
        offsets = offsets[:, np.hypot(*(offsets * self._steps[::-1, None])) <= radius + self._cell]
        highest = minimum_filter(z.reshape(self._shape), (2 * reach + 1).ravel())[tuple(homes)]
        close = np.flatnonzero(highest + self._targets[2] < radius)
        sources = np.vstack([self._outlines, z])
        for stations in np.array_split(close, close.size * offsets.shape[1] // _CHUNK + 1):
            if not stations.size:
                continue
            row, col = homes[:, stations, None] + offsets[:, None]
            valid = (row >= 0) & (row < sizes[0]) & (col >= 0) & (col < sizes[1])
            cells = np.where(valid, row * sizes[1] + col, 0)
            targets = self._targets[:, stations].copy()
            values = exact.assemble_chosen(targets, sources, weights, cells)
            values -= smooth.assemble_chosen(targets, sources, weights, cells)
            yield stations, cells, values * valid
