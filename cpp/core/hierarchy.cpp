#include "hierarchy.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <queue>

#include "parallel.hpp"

namespace regtrust {
namespace {

// Coarse points carry the answer, and 48 parents bring them within 3% of the kernel's own error.
// Finer ones mostly interpolate, so past `kCoarse` of them the number falls.
constexpr double kMostParents = 48, kFewestParents = 16, kCoarse = 2000;
// Of a point's distance from earlier ones: a longer kernel predicts the same, with fewer digits.
constexpr double kLongest = 30;
// A path along a sound mesh is under twice the direct one, plus a few steps around a corner.
constexpr double kDetour = 2, kSteps = 4;
constexpr size_t kCoarsest = 256, kRefinement = 4;  // Of the graphs that searches run on.
constexpr double kNugget = 1e-13;                   // It keeps the kernel's matrix definite.

constexpr Index kBatches = 64;  // Each needs room for a search, so they are few.

using Graph = std::vector<std::vector<Link>>;
using Reached = std::pair<double, int>;

// Lowers `distances` outward from `start`, and calls `visit` until that returns false.
template <class Visit>
void dijkstra(const Graph& graph, int start, std::vector<double>& distances,
              std::vector<int>& touched, const Visit& visit) {
  std::priority_queue<Reached, std::vector<Reached>, std::greater<>> queue;
  queue.emplace(distances[start] = 0, start);
  touched.assign(1, start);
  while (!queue.empty()) {
    const auto [distance, i] = queue.top();
    queue.pop();
    if (distance > distances[i]) continue;
    if (!visit(i)) return;
    for (const Link& link : graph[i]) {
      if (!(distance + link.weight < distances[link.node])) continue;
      queue.emplace(distances[link.node] = distance + link.weight, link.node);
      touched.push_back(link.node);
    }
  }
}

// The graph among the chosen nodes: two are linked if the nodes nearest to each are.
Graph contract(const Graph& graph, const std::vector<int>& nearest,
               const std::vector<double>& distances) {
  Graph coarse(graph.size());
  for (size_t i = 0; i < graph.size(); ++i) {
    for (const Link& link : graph[i]) {
      const int other = nearest[link.node];
      if (other == nearest[i]) continue;
      std::vector<Link>& own = coarse[nearest[i]];
      const double length = distances[i] + link.weight + distances[link.node];
      const auto same = [other](const Link& known) { return known.node == other; };
      if (const auto known = std::find_if(own.begin(), own.end(), same); known == own.end()) {
        own.push_back({other, length});
      } else {
        known->weight = std::min(known->weight, length);
      }
    }
  }
  return coarse;
}

struct Levels {
  std::vector<Reached> order;  // Each node, and its distance from those before it.
  std::vector<Graph> graphs;   // Ever finer, so that no search need cross many later nodes.
  std::vector<int> levels;     // For each node, the first graph that has it.
};

Levels furthest_first(Graph graph) {
  const size_t n = graph.size();
  std::vector<double> distances(n, kInfinity);
  std::vector<int> touched, nearest(n, -1);
  Levels found{{}, {}, std::vector<int>(n)};
  std::priority_queue<Reached> queue;
  for (size_t i = 0; i < n; ++i) queue.emplace(kInfinity, i);
  for (size_t next = kCoarsest; !queue.empty();) {
    const auto [distance, i] = queue.top();
    queue.pop();
    if (distance > distances[i]) {
      queue.emplace(distances[i], i);
      continue;
    }
    if (found.order.size() >= next && distance < kInfinity && kRefinement * next < 2 * n) {
      found.graphs.push_back(contract(graph, nearest, distances));
      next *= kRefinement;
    }
    found.order.emplace_back(distance, i);
    found.levels[i] = found.graphs.size();
    dijkstra(graph, i, distances, touched, [&, i = i](int j) { return nearest[j] = i, true; });
  }
  found.graphs.push_back(std::move(graph));
  return found;
}

double matern(double r) { return (1 + r + r * r / 3) * std::exp(-r); }

// Sets the weights of parents at these places, in kernel lengths from the point, and returns the
// variance that is left.
double krige(const RowMatrix& places, std::vector<Link>& parents) {
  const Index k = places.rows();
  Matrix kernel(k, k), sides = Matrix::Ones(k, 2);
  for (Index a = 0; a < k; ++a) {
    sides(a, 0) = matern(places.row(a).norm());
    kernel(a, a) = 1 + kNugget;
    for (Index b = 0; b < a; ++b) kernel(a, b) = matern((places.row(a) - places.row(b)).norm());
  }
  const Matrix solved = Eigen::LLT<Eigen::Ref<Matrix>>(kernel).solve(sides);
  const double missing = 1 - solved.col(0).sum(), level = missing / solved.col(1).sum();
  for (Index a = 0; a < k; ++a) parents[a].weight = solved(a, 0) + level * solved(a, 1);
  return std::max(1 - sides.col(0).dot(solved.col(0)) + level * missing, kNugget);
}

}  // namespace

Triangular hierarchy(const RowsIn& points, const PairsIn& pairs, double length) {
  const Index n = points.rows();
  check_pairs(pairs, n);
  Graph graph(n);
  for (const auto& pair : pairs.rowwise()) {
    const double distance = (points.row(pair[0]) - points.row(pair[1])).norm();
    for (const int end : {0, 1}) graph[pair[end]].push_back({int(pair[1 - end]), distance});
  }
  const Levels levels = furthest_first(std::move(graph));
  const std::vector<Reached>& order = levels.order;
  std::vector<int> ranks(n);
  for (Index k = 0; k < n; ++k) ranks[order[k].second] = k;

  Triangular found;
  found.variances.setConstant(n, kInfinity);
  Graph parents(n);
  parallel_for(kBatches, 5e4 * n / kBatches, [&](Index begin, Index end) {
    std::vector<double> distances(n, kInfinity);
    std::vector<int> touched;
    for (Index i = begin * n / kBatches; i < end * n / kBatches; ++i) {
      const double count = kMostParents * std::cbrt(kCoarse / (ranks[i] + 1));
      const size_t wanted = std::clamp(count, kFewestParents, kMostParents);
      std::vector<Link>& own = parents[i];
      dijkstra(levels.graphs[levels.levels[i]], i, distances, touched, [&](int j) {
        if (ranks[j] < ranks[i]) own.push_back({j, distances[j]});
        return own.size() < wanted;
      });
      for (const int j : touched) distances[j] = kInfinity;
      if (own.empty()) continue;
      const double reach = std::min(length, kLongest * order[ranks[i]].first);
      double slack = 0;
      for (const Link& link : levels.graphs.back()[i])
        slack = std::max(slack, kSteps * link.weight);
      RowMatrix places(own.size(), points.cols());
      for (size_t a = 0; a < own.size(); ++a) {
        // A parent beyond a cut counts as being as far off as the way around it.
        const auto direct = points.row(own[a].node) - points.row(i);
        places.row(a) =
            direct * std::max(1.0, (own[a].weight - slack) / kDetour / direct.norm()) / reach;
      }
      found.variances[i] = reach * std::pow(krige(places, own), 0.2);
    }
  });
  for (Index k = n; k-- > 0;) found.add(order[k].second, parents[order[k].second]);
  return found;
}

}  // namespace regtrust
