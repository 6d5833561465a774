from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

available: list[str]
build: str

def thread_count() -> int: ...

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
    penalty: tuple[float, Array, Callable[[Array], Array]] | None,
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

class Evidence:
    estimated: Fit
    given: Fit

class NoiseLimits:
    def __init__(self, variance: float, least_variance: float, most_freedom: float, /) -> None: ...

class Spectrum:
    values: Array
    lowest: float
    highest: float
    largest: float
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
    def weigh(self, noise: NoiseLimits, least_scale: float, /) -> Evidence: ...
    def alpha_for_misfit(self, misfit: float, /) -> float: ...
    def alpha_for_freedom(self, freedom: float, /) -> float: ...
    def change(self, alpha: float, /) -> float: ...
    def damping(self, alpha: float, shortfall: float, /) -> float: ...

def scores(spectra: list[Spectrum], noise: NoiseLimits, least_scales: Array, /) -> Array: ...

class Ridge:
    def solve(self, alpha: float, right: Array, /) -> Array: ...

class Ridges:
    def __init__(self, rows: Array, bands: Array, precise: bool, /) -> None: ...
    def ridge(self, variances: Array, /) -> Ridge: ...
    def spectra(
        self, variances: Array, data: Array, residual: Array, rest: float, size: float, /
    ) -> list[Spectrum]: ...

def multipliers(S: Array, violations: Array, /) -> Array: ...

class Tree:
    def __init__(self, targets: Array, /) -> None: ...

class TreeMatrix(LinearMap): ...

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

class CompiledKernel(_Kernel):
    def __init__(self, function: int, data: int, takes_data: bool, /) -> None: ...

def open_capsule(capsule: Any, /) -> tuple[int, int]: ...

class LayeredEarth:
    def __init__(
        self,
        wavenumbers: Array,
        inductions: Array,
        weights: Array,
        thicknesses: Array,
        halfspace: bool,
        /,
    ) -> None: ...
    def respond(self, conductivities: Array, /) -> tuple[Array, Array]: ...
