"""The cosine transform and the convolution against their NumPy twins."""

import numpy as np
import pytest
import scipy.fft

from helpers import relative
from reference import transforms as twins
from regtrust import _core
from regtrust._base.transforms import Lattice, cosine_transform


@pytest.mark.parametrize("count", [1, 3, 37])
@pytest.mark.parametrize(
    ("shape", "domain"),
    [
        *(((n,), (n,)) for n in (1, 2, 3, 5, 7, 16, 49, 127, 131, 360, 1500)),
        ((64,), (96,)),
        ((33,), (50,)),
        ((900,), (1350,)),
        ((17, 20), (26, 30)),
        ((40, 2), (60, 3)),
        ((1, 9), (1, 14)),
        ((5, 3, 9), (8, 5, 14)),
    ],
)
@pytest.mark.parametrize("share", [1, 0.7, 0.2])
def test_cosines(shape, domain, count, share):
    lattice = Lattice(shape, domain, tuple(int(np.ceil(share * n)) for n in domain))
    B, random = twins.cosines(*lattice), np.random.default_rng(0)
    v, u = (random.normal(size=(count, size)) for size in B.shape)
    assert relative(lattice.analyze(v), v @ B) < 1e-12
    assert relative(lattice.synthesize(u), u @ B.T) < 1e-12


def test_cosines_of_a_large_and_strided_picture():
    picture = np.random.default_rng(0).normal(size=(2, 632, 300))[:, ::2].transpose(0, 2, 1)
    modes = cosine_transform(picture, 2)
    assert relative(modes, scipy.fft.dctn(picture, axes=(1, 2), norm="ortho")) < 1e-13
    assert relative(cosine_transform(modes, 2, inverse=True), picture) < 1e-13


def random_band(random, cells):
    return np.sort(random.integers(0, cells - 3, cells)), random.normal(size=(cells, 4))


@pytest.mark.parametrize(
    ("kind", "tolerance"), [(_core.Convolution, 1e-7), (_core.SingleConvolution, 1e-5)]
)
@pytest.mark.parametrize(
    ("shape", "padded", "term_count", "field_count", "resampled"),
    [
        ((1, 1), (2, 2), 1, 1, (False, False)),
        ((7, 45), (16, 90), 3, 1, (False, False)),
        ((50, 33), (100, 70), 2, 4, (True, False)),
        ((70, 64), (144, 128), 5, 2, (True, True)),
        ((600, 700), (1200, 1440), 26, 1, (False, False)),  # Its terms take more than one group.
    ],
)
def test_convolution(kind, tolerance, shape, padded, term_count, field_count, resampled):
    random, size = np.random.default_rng(0), shape[0] * shape[1]
    rows, columns = (n // 2 + 1 for n in padded)
    spectra = list(random.normal(size=(term_count, field_count, rows, columns)))
    spectra[::3] = [own[:, : rows // 3 + 1] for own in spectra[::3]]
    bands = [
        (random_band(random, n), random_band(random, n)) if wanted else None
        for n, wanted in zip(shape, resampled, strict=True)
    ]
    terms = (random.normal(size=(term_count, 9, 3)), random.uniform(0, 9, size))
    masses = random.normal(size=size)
    expected = twins.convolve(shape, padded, spectra, bands, twins.piecewise(*terms), masses)
    terms = terms if kind is _core.Convolution else _core.tabulated_in_single(terms)
    own = kind(shape, padded, spectra, bands)
    fields = own.convolve(terms, masses)
    assert relative(fields, expected) < tolerance
    probe = fields + fields.std() * random.normal(size=fields.shape)
    assert own.correlate(terms, probe) @ masses == pytest.approx(np.vdot(probe, fields), tolerance)


def test_piecewise_terms():
    random = np.random.default_rng(0)
    table, places = random.normal(size=(5, 12, 3)), random.uniform(-1, 13, 30_000)
    assert relative(_core.tabulated((table, places)), twins.piecewise(table, places)) < 1e-14


def test_sizes_that_do_not_fit_are_refused():
    own = _core.Convolution((4, 4), (8, 8), [np.ones((1, 5, 5))], [None, None])
    with pytest.raises(ValueError, match="do not fit"):
        own.convolve((np.ones((2, 1, 3)), np.ones(16)), np.ones(16))
    with pytest.raises(ValueError, match="do not fit"):
        _core.Convolution((4, 4), (8, 8), [np.ones((1, 6, 5))], [None, None])
    fewer = (np.zeros(3, np.intp), np.ones((3, 2)))
    with pytest.raises(ValueError, match="does not fit its axis"):
        _core.Convolution((4, 4), (8, 8), [np.ones((1, 5, 5))], [(fewer, fewer), None])
    with pytest.raises(ValueError, match="too large a factor"):
        _core.Cosines((131,), (131,), (131,))
