from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar, overload

from numpy.typing import NDArray

Array = NDArray[Any]
_Terms = TypeVar("_Terms")

available: list[str]
build: str

def thread_count() -> int: ...
def limit_threads(count: int, /) -> None: ...

class LinearMap:
    def apply(self, v: Array, /) -> Array: ...
    def apply_adjoint(self, w: Array, /) -> Array: ...

class DenseMap(LinearMap):
    def __init__(self, array: Array) -> None: ...

class PythonMap(LinearMap):
    def __init__(
        self,
        rows: int,
        cols: int,
        forward: Callable[[Array], Array],
        adjoint: Callable[[Array], Array],
        /,
    ) -> None: ...

class Step:
    step: Array
    alpha: float
    iterations: int
    alphas: Array

def all_finite(J: Array, residual: Array, /) -> bool: ...
def cholesky_newton(
    J: DenseMap, residual: Array, radius: float, rtol: float, guess: float, /
) -> Step: ...
def truncated_cg(
    J: LinearMap, residual: Array, radius: float, eta: float, limit: int, rule: str, /
) -> Step: ...

class GolubKahan:
    size: int
    exhausted: bool
    def __init__(self, J: LinearMap, residual: Array, /) -> None: ...
    def extend(self, size: int, /) -> None: ...
    def bidiagonal(self) -> Array: ...
    def expand(self, y: Array, /) -> Array: ...
    def trust_region_step(self, radius: float, rtol: float, max_size: int, /) -> Step: ...

def row_basis(rows: Array, tolerance: float, /) -> Array: ...
def dot(a: Array, b: Array, /) -> float: ...
def multiply_wide(A: Array, B: Array, /) -> Array: ...
def unit_svd(A: Array, /) -> tuple[Array, Array, Array, Array]: ...
def orthonormal_polynomials(points: Array, others: Array, /) -> tuple[Array, Array]: ...
def is_transformable(size: int, /) -> bool: ...

class Cosines(LinearMap):
    def __init__(
        self, grid: Sequence[int], domain: Sequence[int], kept: Sequence[int], /
    ) -> None: ...
    def synthesize(self, u: Array, /) -> Array: ...
    def analyze(self, v: Array, /) -> Array: ...

_Band = tuple[Array, Array]
_Piecewise = tuple[Array, Array]

class _Convolution(Generic[_Terms]):
    def __init__(
        self,
        shape: Sequence[int],
        padded: Sequence[int],
        spectra: Sequence[Array],
        resampling: Sequence[tuple[_Band, _Band] | None],
        /,
    ) -> None: ...
    def convolve(self, terms: _Terms, masses: Array, /) -> Array: ...
    def correlate(self, terms: _Terms, fields: Array, /) -> Array: ...

class Convolution(_Convolution[_Piecewise]): ...
class SingleConvolution(_Convolution[Array]): ...

def tabulated(terms: _Piecewise, /) -> Array: ...
def tabulated_in_single(terms: _Piecewise, /) -> Array: ...

class Accuracy:
    def __init__(self, absolute: float, relative: float, softest: float, limit: int, /) -> None: ...

class Descent:
    u: Array
    change: Array
    image: Array
    gradient: Array
    gain: float
    softest: float
    iterations: int
    converged: bool

def penalized_cg(
    J: LinearMap,
    basis: LinearMap,
    precondition: Callable[[Array], Array],
    precisions: Array,
    gradient: Array,
    guess: Array | None,
    accuracy: Accuracy,
    penalty: tuple[float, Array, Callable[[Array], Array]]
    | tuple[float, Array, Array, Array]
    | None,
    stiffen: Callable[[Array], Array] | None,
    /,
) -> Descent: ...

class Cholesky:
    def __init__(self, matrix: Array, shifts: Array, /) -> None: ...
    def solve(self, right: Array, /) -> Array: ...

class Fit:
    alpha: float
    score: float
    variance: float
    misfit: float
    freedom: float
    def __init__(self, fields: Sequence[float], /) -> None: ...

DECISIVE: float
FORCED_EXCESS: float

# The fields of the structs in choice.hpp, in their order.
_Noise = tuple[float, float, float, bool, bool]
_Search = tuple[int, float, float, float]
_Fits = tuple[Fit, Fit, Fit]
_Choice = tuple[int, list[float], Spectrum, _Fits]

class Spectrum:
    lowest: float
    highest: float
    largest: float
    smallest: float
    def __init__(
        self,
        values: Array,
        data: Array,
        residual: Array,
        counts: Array,
        rest: float,
        size: float,
        lowest: float,
        /,
    ) -> None: ...
    def at(self, alpha: float, variance: float, /) -> Fit: ...
    def alpha_for_misfit(self, misfit: float, /) -> float: ...
    def alpha_for_freedom(self, freedom: float, /) -> float: ...
    def settle(self, noise: _Noise, alpha: float, /) -> _Fits: ...
    def damp(
        self, alpha: float, misfit: float, q: float, least_weight: float, /
    ) -> tuple[float, float, float]: ...

def choose(
    spectra: list[Spectrum],
    charges: Array,
    scales: Array | None,
    barred: Array | None,
    is_concentrated: Callable[[int, float], bool],
    noise: _Noise,
    search: _Search,
    /,
) -> _Choice: ...
def choose_for_each(
    grams: Array, data: Array, residuals: Array, settings: Array, lands: bool, /
) -> Array: ...

class Ridge:
    def solve(self, alpha: float, right: Array, /) -> Array: ...
    def spectrum(self, data: Array, residual: Array, rest: float, size: float, /) -> Spectrum: ...

class Ridges:
    traces: Array
    def __init__(self, rows: Array, base: Array | None, bands: Array, precise: bool, /) -> None: ...
    def ridge(self, variances: Array, /) -> Ridge: ...
    def freedoms(self, variances: Array, alpha: float, /) -> Array: ...
    def choose(
        self,
        variances: Array,
        data: Array,
        residual: Array,
        rest: float,
        size: float,
        charges: Array,
        scales: Array | None,
        barred: Array | None,
        is_concentrated: Callable[[int, float], bool],
        noise: _Noise,
        search: _Search,
        /,
    ) -> _Choice: ...

def multipliers(S: Array, violations: Array, /) -> Array: ...

class Triangular:
    variances: Array
    def synthesize(self, u: Array, /) -> Array: ...
    def analyze(self, v: Array, /) -> Array: ...
    def coordinates(self, x: Array, /) -> Array: ...

class Relaxation:
    def __init__(self, basis: Triangular, precisions: Array, probes: Array, /) -> None: ...
    def solve(self, gradient: Array, /) -> Array: ...

class Laplacian:
    @overload
    def __init__(self, size: int, pairs: Array, weights: Array, ground: float, /) -> None: ...
    @overload
    def __init__(self, pairs: Array, weights: Array, ground: Array, /) -> None: ...
    def apply(self, x: Array, /) -> Array: ...
    def factor(self) -> Triangular: ...
    def approximate(self, probes: Array, /) -> Triangular: ...

def hierarchy(points: Array, pairs: Array, length: float, /) -> Triangular: ...

class Tree:
    def __init__(self, targets: Array, /) -> None: ...

class TreeMatrix(LinearMap):
    def rough(self) -> LinearMap: ...
    def apply_to_rows(self, rows: Array, adjoint: bool, /) -> Array: ...

class _Kernel:
    def integrate(self, targets: Array, sources: Array, weights: Array, /) -> Array: ...
    def assemble(self, targets: Array, sources: Array, weights: Array, /) -> Array: ...
    def assemble_chosen(
        self, targets: Array, sources: Array, weights: Array, chosen: Array, /
    ) -> Array: ...

class _LineKernel(_Kernel):
    def integrate_on_tree(self, tree: Tree, sources: Array, weights: Array, /) -> Array: ...
    def assemble_on_tree(self, tree: Tree, sources: Array, weights: Array, /) -> TreeMatrix: ...

class LogKernel(_LineKernel):
    def __init__(self, H: float, /) -> None: ...

class LogDerivative(_LineKernel):
    def __init__(self, H: float, /) -> None: ...

class Strip(_LineKernel): ...
class Column(_LineKernel): ...
class Rectangle(_Kernel): ...
class Prism(_Kernel): ...

class SmoothedRectangle(_Kernel):
    def __init__(self, radius: float, /) -> None: ...

class SmoothedPrism(_Kernel):
    def __init__(self, radius: float, /) -> None: ...

class CompiledKernel(_Kernel):
    def __init__(self, function: int, data: int, takes_data: bool, /) -> None: ...

def open_capsule(capsule: Any, /) -> tuple[int, int]: ...

class LayeredEarth:
    def __init__(
        self,
        wavenumbers: Array,
        inductions: Array,
        weights: Array,
        halfspace: bool,
        /,
    ) -> None: ...
    def respond(
        self, conductivities: Array, thicknesses: Array, by_thickness: bool, /
    ) -> tuple[Array, Array]: ...
    def respond_many(
        self, conductivities: Array, thicknesses: Array, by_thickness: bool, /
    ) -> tuple[Array, Array]: ...
