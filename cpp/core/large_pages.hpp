// Asks Linux for fresh memory in large pages, which take far fewer faults to fill.
#pragma once

#include <cstddef>
#include <cstdint>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace regtrust {

inline void prefer_large_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kLarge = 2 << 20;
  const auto first = reinterpret_cast<std::uintptr_t>(start), skipped = -first % kLarge;
  if (bytes > skipped + kLarge)
    madvise(reinterpret_cast<void*>(first + skipped), bytes - skipped, MADV_HUGEPAGE);
#endif
}

}  // namespace regtrust
