// Threads and interruption. The pool is our own because GNU OpenMP hangs in a forked child.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "types.hpp"

namespace regtrust {

// OMP_NUM_THREADS if set, else the cores that this process may use.
int thread_count();
// Lowers it, for a process that has only a share of those cores.
void limit_threads(int count);

// Long loops call `poll_interrupt`, which runs the hook a few times a second; the hook may throw.
void set_interrupt_hook(void (*hook)());
void poll_interrupt();

// Runs task(0) ... task(count - 1) on the pool and the calling thread.
void run_tasks(Index count, const std::function<void(Index)>& task);

// How many of `size` items, which each take about `nanoseconds`, make one task. It does not depend
// on the thread count, so neither do the results.
inline Index piece_of(Index size, double nanoseconds) {
  constexpr double kPiece = 25e3;  // Several times the cost of handing out a task.
  if (size * nanoseconds < 3 * kPiece) return size;
  return static_cast<Index>(kPiece / std::max(nanoseconds, 0.1)) + 1;
}

// Calls body(begin, end) over [0, size).
template <class Body>
void parallel_for(Index size, double nanoseconds, const Body& body) {
  const Index piece = piece_of(size, nanoseconds);
  if (piece >= size) return body(Index{0}, size);
  run_tasks((size + piece - 1) / piece,
            [&](Index k) { body(k * piece, std::min(size, (k + 1) * piece)); });
}

// The same, and the sum of what it returns.
template <class Body>
auto parallel_sum(Index size, double nanoseconds, const Body& body) {
  const Index piece = piece_of(size, nanoseconds);
  if (piece >= size) return body(Index{0}, size);
  std::vector<decltype(body(size, size))> parts((size + piece - 1) / piece);
  run_tasks(parts.size(),
            [&](Index k) { parts[k] = body(k * piece, std::min(size, (k + 1) * piece)); });
  for (size_t k = 1; k < parts.size(); ++k) parts[0] += parts[k];
  return parts[0];
}

}  // namespace regtrust
