// Direct quadrature: the one loop over targets and sources, for any kernel.
#pragma once

#include <stdexcept>

#include "kernels.hpp"
#include "parallel.hpp"

namespace regtrust {

template <class Kernel>
void check_tables(const RowsIn& targets, const RowsIn& sources, const VectorIn& weights) {
  if (targets.rows() != Kernel::kTargetRows || sources.rows() != Kernel::kSourceRows ||
      weights.size() != sources.cols()) {
    throw std::invalid_argument("the targets, sources and weights do not fit this kernel");
  }
}

// out[j] = weights[j] * kernel(target, source j), for j < count.
template <class Kernel>
void kernel_row(const Kernel kernel, const Point target, const Point sources, const double* weights,
                Index count, double* __restrict out) {
  double local[Kernel::kTargetRows];
  for (int k = 0; k < Kernel::kTargetRows; ++k) local[k] = target[k];
  for (Index j = 0; j < count; ++j) {
    out[j] = weights[j] * kernel(Point{local, 1}, Point{sources.first + j, sources.stride});
  }
}

// out(i, j) = weights[j] * kernel(target i, source j): a Jacobian.
template <class Kernel>
void assemble(const Kernel& kernel, const RowsIn& targets, const RowsIn& sources,
              const VectorIn& weights, RowsOut out) {
  check_tables<Kernel>(targets, sources, weights);
  const Index n = sources.cols();
  parallel_for(targets.cols(), n * Kernel::kNanoseconds, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      kernel_row(kernel, point(targets, i), point(sources, 0), weights.data(), n,
                 out.row(i).data());
    }
  });
}

// The row sums of that matrix, without storing it: a forward model.
template <class Kernel>
Vector integrate(const Kernel& kernel, const RowsIn& targets, const RowsIn& sources,
                 const VectorIn& weights) {
  check_tables<Kernel>(targets, sources, weights);
  constexpr Index kBatch = 512;  // Stays in the first-level cache.
  const Index n = sources.cols();
  Vector sums = Vector::Zero(targets.cols());
  parallel_for(targets.cols(), n * Kernel::kNanoseconds, [&](Index begin, Index end) {
    Eigen::Matrix<double, kBatch, 1> terms;
    for (Index j = 0; j < n; j += kBatch) {
      const Index count = std::min(kBatch, n - j);
      for (Index i = begin; i < end; ++i) {
        kernel_row(kernel, point(targets, i), point(sources, j), weights.data() + j, count,
                   terms.data());
        sums[i] += terms.head(count).sum();
      }
    }
  });
  return sums;
}

using IndexRows = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// The entries of that matrix in row i and the columns chosen(i, :): a near field.
template <class Kernel>
RowMatrix assemble_chosen(const Kernel& kernel, const RowsIn& targets, const RowsIn& sources,
                          const VectorIn& weights, const Eigen::Ref<const IndexRows>& chosen) {
  check_tables<Kernel>(targets, sources, weights);
  if (chosen.rows() != targets.cols() || (chosen.array() < 0).any() ||
      (chosen.array() >= sources.cols()).any()) {
    throw std::invalid_argument("the chosen columns are out of range");
  }
  const Index count = chosen.cols();
  RowMatrix out(targets.cols(), count);
  parallel_for(targets.cols(), count * Kernel::kNanoseconds, [&](Index begin, Index end) {
    RowMatrix near(sources.rows(), count);
    Vector near_weights(count);
    for (Index i = begin; i < end; ++i) {
      for (Index j = 0; j < count; ++j) {
        near.col(j) = sources.col(chosen(i, j));
        near_weights[j] = weights[chosen(i, j)];
      }
      kernel_row(kernel, point(targets, i), point(near, 0), near_weights.data(), count,
                 out.row(i).data());
    }
  });
  return out;
}

}  // namespace regtrust
