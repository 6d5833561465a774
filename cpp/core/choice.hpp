// Chooses the norm, its weight and the noise level by marginal likelihood, and then the damping.
//
// A given sigma stands unless the data reject it decisively, and it is also out of reach.
#pragma once

#include <functional>

#include "spectrum.hpp"

namespace regtrust {

// Scores are -2 log likelihood. This gap is the 99.9% point of chi-square with one degree of
// freedom.
inline constexpr double kDecisive = 10.83;
// An estimate is only as good as its prior. So a given sigma may be met with this many times the
// parameters that the data support: the first where the estimate has taken a sharp edge for noise,
// and the second where the two nearly agree. More would do little but fit noise.
inline constexpr double kLikelyExcess = 3, kForcedExcess = 2;

struct Noise {
  double sigma;         // 0 if it is not given.
  double ceiling;       // The largest misfit that it explains.
  double most_freedom;  // An estimate may use so many parameters.
  bool exact;           // The user asks for a misfit at the ceiling.
  bool raises_misfit;   // To a sigma that the data show to be generous.
};

struct Search {
  Index incumbent;         // The member in use, or -1.
  double lead;             // What its score is spared.
  double coarse_variance;  // Members are compared at no lower noise.
  double least_variance;   // No lower noise is believed at all.
};

// A family of priors at one iterate.
struct Members {
  VectorIn charges;  // Added to their scores.
  VectorIn scales;   // The least that sigma^2 / alpha may be; empty if there is no limit.
  VectorIn barred;   // 1 for those that may not win until the noise is known; or empty.
  std::function<Spectrum(Index)> spectrum;
  double nanoseconds;  // Of that.
  // Their two scores to within `kScreeningError`, and NaN where it cannot tell. It may be null.
  std::function<Matrix(const NoiseLimits&)> screen;
  // Whether a few data hold most of what this member leaves at this alpha.
  std::function<bool(Index, double)> is_concentrated;
};

inline constexpr double kScreeningError = 0.25;

struct Fits {
  Fit fit;        // The one to step toward.
  Fit likeliest;  // The same, before its misfit is held to what a given sigma asks for.
  Fit estimated;  // The likeliest when sigma is left to the data.
};

struct Choice {
  Index best;
  Vector scores;
  Spectrum spectrum;
  Fits fits;
};

Choice choose(const Members& members, const Noise& noise, const Search& search);

// Under a prior of known scale, whose weight is the variance of the noise.
Fits settle(const Spectrum& spectrum, const Noise& noise, double alpha);

struct Damping {
  double unmade;   // The change to the data that it is to leave unmade.
  double damping;  // In the units of alpha.
  double weight;   // Its sum with alpha, over the largest eigenvalue, so that it suits any prior.
};

// For a step toward the fit with this alpha and misfit that leaves a share q of its change unmade.
Damping damp(const Spectrum& path, double alpha, double misfit, double q, double least_weight);

}  // namespace regtrust
