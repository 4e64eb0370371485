#pragma once

#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>

namespace phleet::kernels {

// Memory for lanes. It only grows, and is zero when new.
template <class Real>
class AlignedBuffer {
 public:
  Real* data() const { return memory.get(); }

  void reserve(std::int64_t count) {
    if (count <= capacity) return;
    const std::size_t bytes = static_cast<std::size_t>(count) * sizeof(Real);
    // On huge pages a tape maps evenly onto the L2 cache, and needs few TLB entries.
    const bool huge = bytes >= huge_page / 4;
    memory.reset();
    capacity = 0;
    void* address = nullptr;
    const std::size_t rounded = huge ? (bytes + huge_page - 1) / huge_page * huge_page : bytes;
    if (posix_memalign(&address, huge ? huge_page : 64, rounded) != 0) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (huge) madvise(address, rounded, MADV_HUGEPAGE);
#endif
    std::memset(address, 0, bytes);
    memory.reset(static_cast<Real*>(address));
    capacity = count;
  }

 private:
  static constexpr std::size_t huge_page = std::size_t{2} << 20U;
  struct Free {
    void operator()(Real* address) const { std::free(address); }
  };
  std::unique_ptr<Real, Free> memory;
  std::int64_t capacity = 0;
};

}  // namespace phleet::kernels
