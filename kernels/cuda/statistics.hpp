// Sweep statistics on the device, so that only summaries cross the bus.
#pragma once

#include <list>
#include <optional>

#include "kernels/cuda/memory.hpp"
#include "kernels/interface/summary.hpp"

namespace phleet::kernels::cuda {

// Thrust's temporary storage, kept from call to call.
class TemporaryPool {
 public:
  using value_type = char;
  char* allocate(std::ptrdiff_t bytes);
  void deallocate(const char* address, std::size_t bytes);

 private:
  struct Block {
    DeviceBuffer buffer;
    char* lent = nullptr;
  };
  std::list<Block> blocks;
};

class Statistics {
 public:
  // An upper bound on the device memory that one sample takes here, sorting included.
  static constexpr std::size_t bytes_per_sample = 512;

  // `outputs` are the tiles that Task::evaluate wrote for the batch.
  template <class Real>
  Summary summarise(const Real* outputs, std::int64_t rows, const Batch& batch, Safety safety,
                    const std::optional<Margins>& margins, const Stream& stream);

 private:
  // In the order of IsWorse, but with the close calls last, in their own order. They last until the next call.
  template <class Read, class IsCloseCall>
  const Outcome* worst_first(Read read, IsCloseCall is_close_call, std::int64_t count, const Stream& stream);
  template <class KeyOf, class ValueOf, class Total>
  void group(const Outcome* first, std::int64_t count, KeyOf key_of, ValueOf value_of,
             std::map<std::int64_t, Total>& sums, const Stream& stream);

  TemporaryPool pool;
  DeviceBuffer outcome_buffer;
  DeviceBuffer key_buffer;
  DeviceBuffer value_buffer;
  PinnedBuffer key_staging;
  PinnedBuffer value_staging;
};

}  // namespace phleet::kernels::cuda
