// Threads and interruption. The pool is our own because GNU OpenMP hangs in a forked child.
#pragma once

#include <algorithm>
#include <functional>

#include "types.hpp"

namespace regtrust {

// OMP_NUM_THREADS if set, else the cores that this process may use.
int thread_count();

// Long loops call `poll_interrupt`, which runs the hook a few times a second; the hook may throw.
void set_interrupt_hook(void (*hook)());
void poll_interrupt();

// Runs task(0) ... task(count - 1) on the pool and the calling thread.
void run_tasks(Index count, const std::function<void(Index)>& task);

// Calls body(begin, end) over [0, size), where an item takes about `nanoseconds`. The pieces do
// not depend on the thread count, so neither do the results.
template <class Body>
void parallel_for(Index size, double nanoseconds, const Body& body) {
  constexpr double kPiece = 40e3;  // Several times the cost of waking a thread.
  const auto piece = static_cast<Index>(kPiece / std::max(nanoseconds, 0.1)) + 1;
  if (size < 3 * piece && size * nanoseconds < 3 * kPiece) return body(Index{0}, size);
  run_tasks((size + piece - 1) / piece,
            [&](Index k) { body(k * piece, std::min(size, (k + 1) * piece)); });
}

}  // namespace regtrust
