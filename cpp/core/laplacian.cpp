#include "laplacian.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <array>
#include <deque>
#include <stdexcept>

#include "parallel.hpp"

namespace regtrust {
namespace {

// Multiples of this, less their whole parts, are spread more evenly than random numbers.
constexpr double kGolden = 0.6180339887498949;

// What is left of a graph, which gives up its nodes in the order of least degree.
class Remainder {
 public:
  explicit Remainder(Index size) : links_(size), degrees_(size), queued_(size, -1) {}

  void join(int i, int j, double weight) {
    links_[i].push_back({j, weight}), links_[j].push_back({i, weight});
    ++degrees_[i], ++degrees_[j];
  }

  void enqueue(int i) {
    const int bucket = std::min<int>(degrees_[i], buckets_.size() - 1);
    if (bucket != queued_[i]) buckets_[queued_[i] = bucket].push_back(i);
  }

  // Removes a node, and gives its links from the lightest to the heaviest.
  int take(std::vector<Link>& links) {
    const int i = next();
    queued_[i] = kGone, links.clear();
    std::vector<Link> all = std::move(links_[i]);
    std::sort(all.begin(), all.end(), [](const Link& a, const Link& b) { return a.node < b.node; });
    for (const Link& link : all) {
      if (queued_[link.node] == kGone) continue;
      --degrees_[link.node];
      if (links.empty() || links.back().node != link.node) links.push_back({link.node, 0});
      links.back().weight += link.weight;
    }
    std::sort(links.begin(), links.end(), [](const Link& a, const Link& b) {
      return std::pair(a.weight, a.node) < std::pair(b.weight, b.node);
    });
    return i;
  }

 private:
  static constexpr int kGone = -2;

  int next() {
    for (int bucket = 0;; ++bucket) {
      for (auto& queue = buckets_[bucket]; !queue.empty();) {
        const int i = queue.front();
        queue.pop_front();
        if (queued_[i] == bucket) return i;
      }
    }
  }

  std::vector<std::vector<Link>> links_;
  std::vector<int> degrees_, queued_;
  std::array<std::deque<int>, 64> buckets_;  // Higher degrees are too rare to be worth sorting.
};

Eigen::VectorXi minimum_degree_order(Index size, const Pairs& pairs) {
  std::vector<Eigen::Triplet<double>> entries;
  for (Index i = 0; i < size; ++i) entries.emplace_back(i, i, 1);
  for (const auto& pair : pairs.rowwise()) entries.emplace_back(pair[0], pair[1], 1);
  Eigen::SparseMatrix<double> matrix(size, size);
  matrix.setFromTriplets(entries.begin(), entries.end());
  Eigen::PermutationMatrix<Eigen::Dynamic> order;
  Eigen::AMDOrdering<int>()(matrix, order);
  return order.indices();
}

bool is_line(Index size, const Pairs& pairs) {
  bool ordered = pairs.rows() == size - 1;
  for (Index e = 0; ordered && e < size - 1; ++e)
    ordered = pairs(e, 0) == e && pairs(e, 1) == e + 1;
  return ordered;
}

}  // namespace

Laplacian::Laplacian(const PairsIn& pairs, const VectorIn& weights, const VectorIn& ground)
    : size_(ground.size()), pairs_(pairs), weights_(weights), ground_(ground) {
  check_pairs(pairs, size_);
  if (weights.size() != pairs.rows() || !(weights.array() > 0).all() ||
      !(ground.array() > 0).all()) {
    throw std::invalid_argument("expected a positive weight for each pair, and a positive ground");
  }
}

Vector Laplacian::apply(const VectorIn& x) const {
  if (x.size() != size_) throw std::invalid_argument("expected an entry for each node");
  Vector out = ground_.cwiseProduct(x);
  for (Index e = 0; e < pairs_.rows(); ++e) {
    const double flow = weights_[e] * (x[pairs_(e, 0)] - x[pairs_(e, 1)]);
    out[pairs_(e, 0)] += flow, out[pairs_(e, 1)] -= flow;
  }
  return out;
}

// Eigen's Cholesky finds pivots by subtraction, which loses a ground that is far under the weights.
// Here each is the sum of what is left to its node (Grassmann, Taksar and Heyman 1985).
Triangular Laplacian::factor() const {
  if (is_line(size_, pairs_)) return factor_line();
  const Eigen::VectorXi nodes = minimum_degree_order(size_, pairs_);
  std::vector<int> ranks(size_), pattern;
  for (int k = 0; k < size_; ++k) ranks[nodes[k]] = k;
  std::vector<std::vector<Link>> columns(size_);  // Links to later ranks.
  for (Index e = 0; e < pairs_.rows(); ++e) {
    const auto [first, second] = std::minmax(ranks[pairs_(e, 0)], ranks[pairs_(e, 1)]);
    columns[first].push_back({second, weights_[e]});
  }
  std::vector<std::vector<std::pair<int, int>>> rows(size_);  // Earlier columns, and places there.
  Vector sums = Vector::Zero(size_), held = ground_(nodes);
  Triangular found;
  found.variances.resize(size_);
  for (int k = 0; k < size_; ++k) {
    const auto add = [&](int rank, double weight) {
      if (sums[rank] == 0 && weight > 0) pattern.push_back(rank);
      sums[rank] += weight;
    };
    for (const Link& link : columns[k]) add(link.node, link.weight);
    for (const auto& [j, place] : rows[k]) {
      const double share = columns[j][place].weight * found.variances[nodes[j]];
      held[k] += share * held[j];
      for (auto link = columns[j].begin() + place + 1; link != columns[j].end(); ++link) {
        add(link->node, share * link->weight);
      }
    }
    std::sort(pattern.begin(), pattern.end());
    double pivot = held[k];
    columns[k].clear();
    for (const int rank : pattern) {
      rows[rank].emplace_back(k, columns[k].size());
      columns[k].push_back({rank, sums[rank]});
      pivot += sums[rank], sums[rank] = 0;
    }
    pattern.clear();
    std::vector<Link> parents = columns[k];
    for (Link& link : parents) link = {nodes[link.node], link.weight / pivot};
    found.add(nodes[k], parents);
    found.variances[nodes[k]] = 1 / pivot;
  }
  return found;
}

// The same in the nodes' own order, in which no elimination makes a new link.
Triangular Laplacian::factor_line() const {
  Triangular found;
  found.variances.resize(size_);
  std::vector<Link> parents(1);
  double held = ground_[0];
  for (int k = 0; k + 1 < size_; ++k) {
    found.variances[k] = 1 / (held + weights_[k]);
    parents[0] = {k + 1, weights_[k] * found.variances[k]};
    found.add(k, parents);
    held = ground_[k + 1] + parents[0].weight * held;
  }
  found.add(size_ - 1, {});
  found.variances[size_ - 1] = 1 / held;
  return found;
}

Triangular Laplacian::approximate(const RowsIn& probes) const {
  if (probes.cols() != size_ || !probes.rows()) {
    throw std::invalid_argument("expected probes for each node");
  }
  Remainder graph(size_);
  for (Index e = 0; e < pairs_.rows(); ++e) graph.join(pairs_(e, 0), pairs_(e, 1), weights_[e]);
  for (int i = 0; i < size_; ++i) graph.enqueue(i);
  Matrix pulls = probes / std::sqrt(probes.rows());
  Vector held = ground_;
  Triangular found;
  found.variances.resize(size_);
  std::vector<Link> links;
  std::vector<double> sums;
  double draw = 0;
  for (Index k = 0; k < size_; ++k) {
    if (k % 65536 == 65535) poll_interrupt();
    const int i = graph.take(links);
    sums.assign(1, 0.0);
    for (const Link& link : links) sums.push_back(sums.back() + link.weight);
    const double total = sums.back(), seen = pulls.col(i).squaredNorm();
    const double pivot = total + seen + held[i], passed = held[i] + seen * (seen + held[i]) / pivot;
    for (size_t a = 0; a + 1 < links.size(); ++a) {
      draw += kGolden, draw -= std::floor(draw);
      const double heavier = total - sums[a + 1], place = sums[a + 1] + draw * heavier;
      const auto b = std::upper_bound(sums.begin() + a + 2, sums.end() - 1, place) - sums.begin();
      graph.join(links[a].node, links[b - 1].node, links[a].weight * (heavier / pivot));
    }
    for (Link& link : links) {
      link.weight /= pivot;
      pulls.col(link.node) += link.weight * pulls.col(i);
      held[link.node] += link.weight * passed;
      graph.enqueue(link.node);
    }
    found.add(i, links);
    found.variances[i] = 1 / pivot;
  }
  return found;
}

}  // namespace regtrust
