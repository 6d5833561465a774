// Preconditioned conjugate gradients on the modes u of a step Bu, for
//   gradient'u + (|JBu|^2 + u' diag(precisions) K u + weight |outside(origin + Bu)|^2) / 2,
// where outside(y) is y less its projection on a convex set.
//
// It stops on the bound of Meurant and Tichy (2019) for the error in this function's own norm.
// That needs the least eigenvalue of the preconditioned system, for which the least Ritz value
// stands, of this solve or of earlier ones.
#pragma once

#include <functional>
#include <optional>

#include "linear_map.hpp"

namespace regtrust {

using Transform = std::function<void(const VectorIn&, VectorOut)>;

// `outside` for the box between these bounds.
Transform outside_of_box(VectorView lower, VectorView upper);

struct System {
  const LinearMap& J;
  const LinearMap& basis;
  Transform precondition;
  VectorIn precisions;
  Transform stiffen = nullptr;  // K, which commutes with the precisions; by default the identity.
};

struct Penalty {
  double weight;
  VectorView origin;
  Transform outside;
};

struct Accuracy {
  double absolute;  // Of the squared error.
  double relative;  // Of the squared error, to the squared step.
  double softest;   // The least Ritz value so far, and at most 1.
  Index limit;      // Of iterations.
};

struct Descent {
  Vector u, change, image;  // u, Bu and JBu.
  Vector gradient;          // At u, without the penalty's part.
  double gain, softest;     // `gain` is twice the fall of the function.
  Index iterations;
  bool converged;
};

// `guess` is searched along first; it may be empty.
Descent penalized_cg(const System& system, const VectorIn& gradient, const VectorIn& guess,
                     const Accuracy& accuracy, const std::optional<Penalty>& penalty);

}  // namespace regtrust
