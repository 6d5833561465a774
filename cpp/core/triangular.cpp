#include "triangular.hpp"

#include <stdexcept>

#include "parallel.hpp"

namespace regtrust {
namespace {

template <class Sweep>
RowMatrix each_row(RowMatrix rows, Index size, double links, const Sweep& sweep) {
  if (rows.cols() != size) throw std::invalid_argument("expected an entry for each node");
  parallel_for(rows.rows(), 2 * links, [&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) sweep(rows.row(row).data());
  });
  return rows;
}

}  // namespace

void check_pairs(const PairsIn& pairs, Index size) {
  if (pairs.size() == 0) return;
  const bool loops = (pairs.col(0).array() == pairs.col(1).array()).any();
  if (loops || pairs.minCoeff() < 0 || pairs.maxCoeff() >= size) {
    throw std::invalid_argument("each pair must hold two different nodes");
  }
}

void Triangular::add(int node, const std::vector<Link>& parents) {
  nodes_.push_back(node);
  for (const Link& link : parents) parents_.push_back(link.node), weights_.push_back(link.weight);
  starts_.push_back(parents_.size());
}

double Triangular::gather(Index k, const double* x) const {
  double total = 0;
#pragma omp simd reduction(+ : total)
  for (Index e = starts_[k]; e < starts_[k + 1]; ++e) total += weights_[e] * x[parents_[e]];
  return total;
}

void Triangular::scatter(Index k, double value, double* x) const {
  for (Index e = starts_[k]; e < starts_[k + 1]; ++e) x[parents_[e]] += weights_[e] * value;
}

RowMatrix Triangular::synthesize(RowMatrix u) const {
  return each_row(std::move(u), size(), links(), [this](double* x) {
    for (Index k = size(); k-- > 0;) x[nodes_[k]] += gather(k, x);
  });
}

RowMatrix Triangular::analyze(RowMatrix v) const {
  if (v.cols() != size()) throw std::invalid_argument("expected an entry for each node");
  constexpr Index kTogether = 4;  // Each step of a row waits for the last, so others fill the time.
  parallel_for((v.rows() + kTogether - 1) / kTogether, 4.0 * links(), [&](Index begin, Index end) {
    for (Index first = begin * kTogether; first < end * kTogether; first += kTogether) {
      const Index count = std::min(kTogether, v.rows() - first);
      for (Index k = 0; k < size(); ++k) {
        double* x = v.row(first).data();
        for (Index row = 0; row < count; ++row, x += size()) scatter(k, x[nodes_[k]], x);
      }
    }
  });
  return v;
}

RowMatrix Triangular::coordinates(RowMatrix values) const {
  return each_row(std::move(values), size(), links(), [this](double* x) {
    for (Index k = 0; k < size(); ++k) x[nodes_[k]] -= gather(k, x);
  });
}

Relaxation::Relaxation(const Triangular& basis, const VectorIn& precisions, const RowsIn& probes)
    : basis_(basis), pivots_(basis.size()), shares_(basis.size()) {
  if (precisions.size() != basis.size() || probes.cols() != basis.size() || !probes.rows()) {
    throw std::invalid_argument("expected a precision and probes for each node");
  }
  Matrix pulls = probes / std::sqrt(probes.rows());
  Vector held = Vector::Zero(basis.size());  // What finer nodes, fixed by the data, add.
  for (Index k = 0; k < basis.size(); ++k) {
    const int i = basis.nodes_[k];
    const double data = pulls.col(i).squaredNorm() + held[i];
    pivots_[k] = precisions[i] + data, shares_[k] = data / pivots_[k];
    const double follows = precisions[i] / pivots_[k];
    const double passed = follows * (shares_[k] * data + follows * held[i]);
    for (Index e = basis.starts_[k]; e < basis.starts_[k + 1]; ++e) {
      pulls.col(basis.parents_[e]) += follows * basis.weights_[e] * pulls.col(i);
      held[basis.parents_[e]] += square(basis.weights_[e]) * passed;
    }
  }
}

Vector Relaxation::solve(const VectorIn& gradient) const {
  const Index n = basis_.size();
  if (gradient.size() != n) throw std::invalid_argument("expected an entry for each node");
  // Only x is indexed by node within the sweeps, so that it alone competes for the cache.
  Vector ranked = gradient(basis_.nodes_), x = Vector::Zero(n);
  for (Index k = 0; k < n; ++k) {
    const double pulled = x[basis_.nodes_[k]];
    ranked[k] += pulled;
    basis_.scatter(k, pulled - shares_[k] * ranked[k], x.data());
  }
  for (Index k = n; k-- > 0;) {
    const double expected = basis_.gather(k, x.data());
    ranked[k] = ranked[k] / pivots_[k] - shares_[k] * expected;
    x[basis_.nodes_[k]] = ranked[k] + expected;
  }
  x(basis_.nodes_) = ranked;
  return x;
}

}  // namespace regtrust
