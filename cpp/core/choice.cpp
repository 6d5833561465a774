#include "choice.hpp"

#include <cmath>
#include <optional>
#include <vector>

#include "parallel.hpp"

namespace regtrust {
namespace {

// In standard errors: sigma is too large at the 97.5% level.
constexpr double kGenerous = 1.96;
// Of a generous sigma: near it, with room for the last step.
constexpr double kTargetShare = 0.98;

bool is_within_reach(const Fit& fit, const Fit& estimated, const Noise& noise, double excess) {
  return fit.misfit <= noise.ceiling && fit.freedom <= excess * (estimated.freedom + 1);
}

// The least misfit that the user asks for.
double least_misfit(const Fit& estimated, const Noise& noise, double size) {
  if (noise.exact) return kTargetShare * noise.ceiling;
  // The standard error of a log variance.
  const double error = std::sqrt(2 / std::max(size - estimated.freedom, 1.0));
  const bool generous = estimated.variance < square(noise.sigma) * std::exp(-kGenerous * error);
  return noise.raises_misfit && generous ? kTargetShare * noise.sigma * std::sqrt(size) : 0;
}

// The likeliest fit whose misfit the given sigma explains, and does not make needless. If that is
// out of reach, or the data show over twice that noise, it is the fit for the noise that they show.
Fit hold_to_sigma(const Spectrum& spectrum, const Fit& fit, const Fit& estimated,
                  const Noise& noise, bool stands) {
  const double variance = square(noise.sigma), delta = noise.sigma * std::sqrt(spectrum.size);
  const double floor = least_misfit(estimated, noise, spectrum.size), ceiling = noise.ceiling;
  if (fit.misfit < floor) return spectrum.at(spectrum.alpha_for_misfit(floor), fit.variance);
  // A little under the ceiling, so that the last step's error does not end above it.
  const double room = (1 - kTargetShare) * std::min(ceiling, 10 * std::abs(ceiling - delta));
  const double aim = std::max(floor, ceiling - room);
  if (fit.misfit <= aim) return fit;
  const Fit closer = spectrum.at(spectrum.alpha_for_misfit(aim), variance);
  const bool plausible = stands || estimated.variance <= 4 * variance;
  if (plausible && is_within_reach(closer, estimated, noise, kForcedExcess)) return closer;
  return fit.misfit <= ceiling ? fit : estimated;
}

// Each member's score with sigma left free and with it held, exact wherever that could matter.
class Scores {
 public:
  Scores(const Members& members, const NoiseLimits& limits, const Search& search)
      : members_(members), limits_(limits), search_(search), known_(members.charges.size()) {
    const Index count = known_.size();
    const Matrix rough = members.screen ? members.screen(limits) : Matrix::Constant(2, count, kNaN);
    free = rough.row(0).transpose() + members.charges;
    held = rough.row(1).transpose() + members.charges;
    score_exactly([&](Index k) { return std::isnan(free[k]) || std::isnan(held[k]); });
    if (!members.screen) return;
    const Vector all = totals();
    const Eigen::Array3d least(free.minCoeff(), held.minCoeff(), all.minCoeff());
    score_exactly([&](Index k) {
      return (Eigen::Array3d(free[k], held[k], all[k]) < least + 2 * kScreeningError).any();
    });
  }

  Vector totals() const {
    Vector all = (free.array() + kDecisive).min(held.array());
    if (search_.incumbent >= 0 && search_.lead) all[search_.incumbent] -= search_.lead;
    return all;
  }

  double scale(Index k) const { return members_.scales.size() ? members_.scales[k] : 0; }

  struct Known {
    Spectrum spectrum;
    Evidence evidence;
  };
  Known& operator[](Index k) {
    if (!known_[k]) {
      Spectrum spectrum = members_.spectrum(k);
      const Evidence evidence = spectrum.weigh(limits_, scale(k));
      known_[k] = Known{std::move(spectrum), evidence};
      free[k] = evidence.estimated.score + members_.charges[k];
      held[k] = evidence.given.score + members_.charges[k];
    }
    return *known_[k];
  }

  Vector free, held;

 private:
  template <class Wanted>
  void score_exactly(const Wanted& wanted) {
    std::vector<Index> chosen;
    for (Index k = 0; k < free.size(); ++k) {
      if (!known_[k] && wanted(k)) chosen.push_back(k);
    }
    parallel_for(chosen.size(), members_.nanoseconds, [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) (*this)[chosen[k]];
    });
  }

  const Members& members_;
  const NoiseLimits limits_;
  const Search& search_;
  std::vector<std::optional<Known>> known_;
};

Index lowest(const Vector& scores) {
  return std::min_element(scores.begin(), scores.end()) - scores.begin();
}

}  // namespace

Choice choose(const Members& members, const Noise& noise, const Search& search) {
  const double given = square(noise.sigma), variance = given ? given : kNaN;
  const double floor = std::max({search.least_variance, search.coarse_variance, given});
  Scores scores(members, {variance, floor, noise.most_freedom}, search);
  const Index j = lowest(scores.free), k = lowest(scores.held);
  if (given && scores.held[k] > scores.free[j] + kDecisive) {
    const Spectrum& spectrum = scores[k].spectrum;
    const double met = spectrum.alpha_for_misfit(kTargetShare * noise.ceiling);
    const Fit fit = spectrum.at(std::min(scores[k].evidence.given.alpha, met), given);
    const Fit& estimated = scores[j].evidence.estimated;
    if (is_within_reach(fit, estimated, noise, kLikelyExcess) &&
        members.is_concentrated(j, estimated.alpha)) {
      scores.held[k] = scores.free[j];
    }
  }
  Vector totals = scores.totals();
  Index best = lowest(totals);
  if (members.barred.size() && scores[best].evidence.estimated.variance <= floor) {
    best = lowest((members.barred.array() > 0).select(kInfinity, totals));
  }
  Spectrum& spectrum = scores[best].spectrum;
  // A higher floor does not test the given sigma.
  const bool trusted = floor == given && scores.held[best] < scores.free[best] + kDecisive;
  const auto [estimated, held] =
      spectrum.weigh({variance, search.least_variance, noise.most_freedom}, scores.scale(best));
  const bool stands =
      trusted || held.score < estimated.score + kDecisive || estimated.variance < given;
  const Fit likeliest = stands ? held : estimated;
  const Fit fit = given > search.least_variance
                      ? hold_to_sigma(spectrum, likeliest, estimated, noise, stands)
                      : likeliest;
  return {best, std::move(totals), std::move(spectrum), {fit, likeliest, estimated}};
}

Fits settle(const Spectrum& spectrum, const Noise& noise, double alpha) {
  const Fit likeliest = spectrum.at(alpha, alpha);
  const double spare = std::max(spectrum.size - likeliest.freedom, 1.0);
  const Fit estimated = spectrum.at(alpha, square(likeliest.misfit) / spare);
  const bool held = noise.sigma && noise.exact;
  return {held ? hold_to_sigma(spectrum, likeliest, estimated, noise, true) : likeliest, likeliest,
          estimated};
}

// To hold back less than half of the noise, or by less than half of alpha, is not worth a step.
Damping damp(const Spectrum& path, double alpha, double misfit, double q, double least_weight) {
  const double largest = path.values.maxCoeff(), least = least_weight * largest;
  const double unmade = q * path.change(alpha);
  double damping = unmade > misfit / 2 ? path.damping(alpha, unmade) : 0;
  if (least > alpha / 2) damping = std::max(damping, least);
  return {unmade, damping, (alpha + damping) / largest};
}

}  // namespace regtrust
