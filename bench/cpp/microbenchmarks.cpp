// The core without Python, and the machine's limits to hold it against. Each benchmark reports the
// bytes that it must move or the operations that it must do, whichever bounds it.
#include <benchmark/benchmark.h>

#include "core/cholesky_newton.hpp"
#include "core/convolution.hpp"
#include "core/cosines.hpp"
#include "core/golub_kahan.hpp"
#include "core/hierarchy.hpp"
#include "core/laplacian.hpp"
#include "core/layered_earth.hpp"
#include "core/ridge.hpp"
#include "core/screening.hpp"
#include "core/svd.hpp"
#include "core/tree.hpp"
#include "core/truncated_cg.hpp"

namespace {

using namespace regtrust;

// The gravimetry problem on n nodes.
struct Gravimetry {
  explicit Gravimetry(Index n)
      : targets(1, n), sources(2, n), weights(Vector::Constant(n, 1. / n)) {
    targets.row(0).setLinSpaced(0, 1);
    sources << targets, -0.1 * (3 * targets.array()).sin().square();
  }
  RowMatrix jacobian() const {
    RowMatrix J(targets.cols(), sources.cols());
    assemble(LogDerivative{0.2}, targets, sources, weights, J);
    return J;
  }
  Vector residual() const { return integrate(LogKernel{0.2}, targets, sources, weights); }

  RowMatrix targets, sources;
  Vector weights;
};

// A square of points, each joined to its four neighbours by weights as uneven as those of edges.
struct Square {
  explicit Square(Index side) : points(side * side, 2), pairs(2 * side * (side - 1), 2) {
    for (Index i = 0, e = 0; i < side * side; ++i) {
      points.row(i) << i / side, i % side;
      if (i % side) pairs.row(e++) << i - 1, i;
      if (i / side) pairs.row(e++) << i - side, i;
    }
    points = (points + 0.3 * RowMatrix::Random(side * side, 2)) / side;
  }
  Triangular basis() const { return hierarchy(points, pairs, 0.2); }
  Laplacian laplacian() const {
    return {points.rows(), pairs, (5 * Vector::Random(pairs.rows())).array().exp().matrix(), 1e-6};
  }

  RowMatrix points;
  Pairs pairs;
};

void report(benchmark::State& state, const char* unit, double per_iteration) {
  state.counters[unit] = {per_iteration, benchmark::Counter::kIsIterationInvariantRate};
}

void limit_arithmetic(benchmark::State& state) {
  constexpr Index kWidth = 12 * EIGEN_MAX_STATIC_ALIGN_BYTES / 8, kRounds = 20000, kTasks = 16;
  for (auto _ : state) {
    run_tasks(kTasks, [](Index) {
      Eigen::Array<double, kWidth, 1> values = Eigen::Array<double, kWidth, 1>::LinSpaced(0, 1);
      for (Index k = 0; k < kRounds; ++k) {
#pragma GCC unroll 96
        for (Index i = 0; i < kWidth; ++i) values[i] = values[i] * 0.999 + 0.001;
      }
      benchmark::DoNotOptimize(values.sum());
    });
  }
  report(state, "flops", 2.0 * kWidth * kRounds * kTasks);
}

template <bool Write>
void limit_memory(benchmark::State& state) {
  Matrix values = Matrix::Ones(2000, 2000);
  for (auto _ : state) {
    run_tasks(10, [&](Index k) {
      auto part = values.middleCols(200 * k, 200);
      if (Write) return void(part.setConstant(k));
      for (Index j = 0; j < 200; j += 8) {  // Several streams at once read faster than one.
        const auto c = [&](Index i) { return part.col(j + i); };
        benchmark::DoNotOptimize((c(0) + c(1) + c(2) + c(3) + c(4) + c(5) + c(6) + c(7)).sum());
      }
    });
  }
  report(state, Write ? "written" : "read", 8.0 * values.size());
}

void forward_sum(benchmark::State& state) {
  const Gravimetry problem(state.range(0));
  for (auto _ : state) benchmark::DoNotOptimize(problem.residual());
  report(state, "flops", 35 * square(state.range(0)));  // Most of them in the logarithm.
}

void jacobian_assembly(benchmark::State& state) {
  const Gravimetry problem(state.range(0));
  RowMatrix J = problem.jacobian();
  for (auto _ : state)
    assemble(LogDerivative{0.2}, problem.targets, problem.sources, problem.weights, J);
  report(state, "written", 8.0 * J.size());
}

void tree_sum(benchmark::State& state) {
  const Gravimetry problem(state.range(0));
  const Tree tree(problem.targets);
  for (auto _ : state) {
    benchmark::DoNotOptimize(
        integrate_on_tree(LogKernel{0.001}, tree, problem.sources, problem.weights));
  }
}

void alpha_newton(benchmark::State& state) {
  const Index n = state.range(0);
  const Gravimetry problem(n);
  const RowMatrix J = problem.jacobian();
  const Vector r = problem.residual();
  Step found;
  for (auto _ : state)
    found = cholesky_newton({J.data(), n, n, true}, r, 0.06 * std::sqrt(n), 1e-3);
  report(state, "flops", std::pow(n, 3) * (1 + found.iterations / 3.0));
}

void steihaug_cg(benchmark::State& state) {
  const Index n = state.range(0);
  const RowMatrix J = RowMatrix::Random(n, n);
  const Vector r = Vector::Random(n);
  for (auto _ : state) {
    benchmark::DoNotOptimize(truncated_cg(DenseMap(J.data(), n, n, true), r, kInfinity, 0, 10));
  }
  if (n > 1000) report(state, "read", 8.0 * J.size() * 21);
}

void bidiagonalization(benchmark::State& state) {
  const Matrix J = Matrix::Random(state.range(0), state.range(0));
  const DenseMap map(J);
  for (auto _ : state) GolubKahan(map, J.col(0)).extend(10);
  report(state, "read", 8.0 * J.size() * 21);
}

void ridge_spectrum(benchmark::State& state) {
  const Index rank = state.range(0), n = 3000;
  const RowMatrix rows = RowMatrix::Random(rank, n);
  const Labels bands = Labels::Zero(n);
  const Vector variances = Vector::Ones(1), data = Vector::Random(rank);
  for (auto _ : state)
    benchmark::DoNotOptimize(
        Ridges(rows, Vector(), bands, false).ridge(variances).spectrum(data, data, 0, rank));
  report(state, "flops", square(rank) * (n + 4.0 * rank / 3));
}

void prior_screening(benchmark::State& state) {
  const Index rank = state.range(0), bands = 60, priors = 24;
  Matrix grams(rank * (rank + 1) / 2, bands);
  for (Index b = 0; b < bands; ++b) {
    const Vector column = Vector::Random(rank);
    for (Index j = 0, at = 0; j < rank; at += rank - j++) {
      grams.col(b).segment(at, rank - j) = column[j] * column.tail(rank - j);
    }
  }
  const RowMatrix variances = (8 * RowMatrix::Random(priors, bands)).array().exp();
  const Vector data = 100 * Vector::Random(rank);
  for (auto _ : state) {
    benchmark::DoNotOptimize(screen(grams, variances, data, 100, 100, {kNaN, 0, 100}));
  }
  report(state, "flops", priors * square(rank) * (bands + 4.0 * rank / 3));
}

void wide_product(benchmark::State& state) {
  const Index n = state.range(0);
  const RowMatrix A = RowMatrix::Random(24, n), B = RowMatrix::Random(n, n);
  RowMatrix out(24, n);
  for (auto _ : state) multiply_wide(A, B, out);
  report(state, "flops", 48 * square(n));
}

void small_svd(benchmark::State& state) {
  const Matrix A = Matrix::Random(state.range(0), 4);
  for (auto _ : state) benchmark::DoNotOptimize(unit_svd(A));
  report(state, "flops", 6.0 * A.size() * A.cols());
}

// A real transform of N entries is counted as 2.5 N log2 N operations, as is usual.
void cosine_analysis(benchmark::State& state) {
  const Index n = state.range(0), domain = 3 * n / 2;
  const Cosines cosines({n, n}, {domain, domain}, {domain, domain});
  const Vector v = Vector::Random(n * n);
  Vector u(cosines.cols());
  for (auto _ : state) cosines.apply_adjoint(v, u);
  report(state, "flops", 2.5 * (n + domain) * domain * std::log2(domain));
}

// Operations in single precision count half, since twice as many fit in a register.
template <class T>
void map_convolution(benchmark::State& state) {
  const Index n = state.range(0), count = 8;
  const Matrix spectrum = Matrix::Random(n + 1, n + 1), table = Matrix::Random(3 * 64, count);
  const Vector masses = Vector::Random(n * n), places = 32 + 32 * masses.array();
  const std::vector<typename Convolution<T>::Spectra> spectra(count,
                                                              {spectrum.data(), 1, n + 1, n + 1});
  const Convolution<T> convolution({n, n}, {2 * n, 2 * n}, spectra, {});
  const Piecewise terms{table.data(), count, 64, {places.data(), places.size()}};
  Eigen::Matrix<float, -1, -1, Eigen::RowMajor> tabulated(count, n * n);
  terms.tabulate(tabulated.data());
  RowMatrix fields(1, n * n);
  for (auto _ : state) {
    if constexpr (std::is_same_v<T, float>) {
      convolution.convolve(tabulated, masses, fields);
    } else {
      convolution.convolve(terms, masses, fields);
    }
  }
  report(state, "flops", (count + 1) * 15 * square(n) * std::log2(2 * n) * sizeof(T) / 8);
}

void tree_product(benchmark::State& state) {
  const Gravimetry problem(state.range(0));
  const auto tree = std::make_shared<Tree>(problem.targets);
  const LogDerivative kernel{0.001};
  const TreeMatrix J(kernel, tree, problem.sources, problem.weights);
  const auto rough = J.rough();
  Vector out(J.rows());
  for (auto _ : state) rough->apply(problem.weights, out);
  const auto own = tree->assign(kernel, problem.sources);
  double entries = 0;
  for (size_t b = 0; b < own.size(); ++b) entries += own[b].size() * tree->boxes[b].points.cols();
  for (const auto& box : tree->boxes) entries += 2 * box.transfer.size();
  report(state, "read", 4 * entries);
}

void prism_sum(benchmark::State& state) {
  const Index n = state.range(0);
  const RowMatrix targets = RowMatrix::Random(3, n), sources = RowMatrix::Random(5, n);
  const Vector weights = Vector::Ones(n);
  for (auto _ : state)
    benchmark::DoNotOptimize(integrate(Rectangle<true>{}, targets, sources, weights));
  report(state, "flops", 470 * square(n));
}

void smoothed_prism_sum(benchmark::State& state) {
  const Index n = state.range(0);
  const RowMatrix targets = RowMatrix::Random(3, n), sources = RowMatrix::Random(5, n);
  const Vector weights = Vector::Ones(n);
  for (auto _ : state)
    benchmark::DoNotOptimize(integrate(SmoothedRectangle<true>{2.0}, targets, sources, weights));
  report(state, "flops", 125 * square(n));
}

void layered_earth(benchmark::State& state) {
  const Index nodes = 48, layers = state.range(0);
  const LayeredEarth earth(Eigen::ArrayXd::LinSpaced(nodes, -11, 2.5).exp().matrix(),
                           Vector::Constant(nodes, 8e-5), RowMatrix::Random(6, nodes), false);
  const Vector conductivities = Vector::LinSpaced(layers, 5, 50);
  const Vector thicknesses = Vector::Constant(layers - 1, 0.4);
  for (auto _ : state) benchmark::DoNotOptimize(earth.respond(conductivities, thicknesses, true));
  report(state, "flops", 330.0 * nodes * layers);
}

void mesh_hierarchy(benchmark::State& state) {
  const Square square(state.range(0));
  for (auto _ : state) benchmark::DoNotOptimize(square.basis());
}

void mesh_sweep(benchmark::State& state) {
  const Triangular basis = Square(state.range(0)).basis();
  const RowMatrix u = RowMatrix::Random(1, basis.size());
  for (auto _ : state) benchmark::DoNotOptimize(basis.synthesize(u));
  report(state, "read", 12.0 * basis.links() + 28.0 * basis.size());
}

void mesh_relaxation(benchmark::State& state) {
  const Triangular basis = Square(state.range(0)).basis();
  const Vector gradient = Vector::Random(basis.size());
  const Relaxation inverse(basis, Vector::Ones(basis.size()), RowMatrix::Random(12, basis.size()));
  for (auto _ : state) benchmark::DoNotOptimize(inverse.solve(gradient));
  report(state, "read", 24.0 * basis.links() + 96.0 * basis.size());
}

void laplacian_factor(benchmark::State& state) {
  const Laplacian laplacian = Square(state.range(0)).laplacian();
  for (auto _ : state) benchmark::DoNotOptimize(laplacian.factor());
}

void laplacian_approximate(benchmark::State& state) {
  const Square square(state.range(0));
  const Laplacian laplacian = square.laplacian();
  const RowMatrix probes = RowMatrix::Random(12, square.points.rows());
  for (auto _ : state) benchmark::DoNotOptimize(laplacian.approximate(probes));
}

BENCHMARK(limit_arithmetic)->UseRealTime();
BENCHMARK(limit_memory<false>)->Name("limit_read")->UseRealTime();
BENCHMARK(limit_memory<true>)->Name("limit_write")->UseRealTime();
BENCHMARK(forward_sum)->Arg(2000)->UseRealTime();
BENCHMARK(jacobian_assembly)->Arg(2000)->UseRealTime();
BENCHMARK(tree_sum)->Arg(100000)->UseRealTime();
BENCHMARK(alpha_newton)->Arg(64)->Arg(1000)->UseRealTime();
BENCHMARK(steihaug_cg)->Arg(64)->Arg(2000)->UseRealTime();
BENCHMARK(bidiagonalization)->Arg(2000)->UseRealTime();
BENCHMARK(ridge_spectrum)->Arg(24)->Arg(500)->UseRealTime();
BENCHMARK(prior_screening)->Arg(24)->UseRealTime();
BENCHMARK(wide_product)->Arg(2000)->UseRealTime();
BENCHMARK(small_svd)->Arg(200)->UseRealTime();
BENCHMARK(cosine_analysis)->Arg(320)->UseRealTime();
BENCHMARK(map_convolution<float>)->Name("single_convolution")->Arg(320)->UseRealTime();
BENCHMARK(map_convolution<double>)->Name("double_convolution")->Arg(320)->UseRealTime();
BENCHMARK(tree_product)->Arg(100000)->UseRealTime();
BENCHMARK(mesh_hierarchy)->Arg(316)->UseRealTime();
BENCHMARK(mesh_sweep)->Arg(316)->UseRealTime();
BENCHMARK(mesh_relaxation)->Arg(316)->UseRealTime();
BENCHMARK(laplacian_factor)->Arg(100)->UseRealTime();
BENCHMARK(laplacian_approximate)->Arg(316)->UseRealTime();
BENCHMARK(prism_sum)->Arg(1000)->UseRealTime();
BENCHMARK(smoothed_prism_sum)->Arg(1000)->UseRealTime();
BENCHMARK(layered_earth)->Arg(10)->UseRealTime();

}  // namespace
