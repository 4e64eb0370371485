// Only whole numbers are sorted here, for which Thrust takes CUB's radix sort. Any other key or comparison would take
// its merge sort, which in CCCL 3.0 has races on sm_90 and later (NVIDIA/cccl 5297 and 9134).
#include "kernels/cuda/statistics.hpp"

#include <thrust/count.h>
#include <thrust/execution_policy.h>
#include <thrust/reduce.h>
#include <thrust/sequence.h>
#include <thrust/sort.h>
#include <thrust/system_error.h>
#include <thrust/transform.h>
#include <thrust/transform_reduce.h>

#include <algorithm>
#include <cuda_platform.cuh>
#include <phleet/errors.hpp>

#include "kernels/cuda/launch.hpp"

namespace phleet::kernels::cuda {
namespace {

template <class Real>
struct ReadOutcome {
  const Real* outputs;
  std::int64_t rows;
  std::int64_t first;
  Safety safety;
  PHLEET_DEVICE Outcome operator()(std::int64_t s) const {
    return read_outcome(column_of(outputs, rows, warp_size, s), first + s, safety);
  }
};

struct CloseCallTest {
  bool is_wanted;
  Margins margins;
  Safety safety;
  PHLEET_DEVICE bool operator()(const Outcome& o) const { return is_wanted && margins.is_close_call(o, safety); }
};

template <class Read>
struct SeverityKey {
  Read read;
  CloseCallTest is_close_call;
  int level;
  PHLEET_DEVICE std::int64_t operator()(std::int64_t s) const {
    const Outcome outcome = read(s);
    return is_close_call(outcome) ? INT64_MAX : severity_key(outcome, level);
  }
};

// reduce_by_key may add in another order each time, unlike transform_reduce. So the times are summed as
// whole numbers, which is exact: sub-steps, and their parts.
struct ExactCollisions {
  static constexpr double parts_of_substep = 0x1p32;
  std::int64_t count;
  std::int64_t substeps;
  std::int64_t parts;
  Extent time;

  PHLEET_DEVICE static ExactCollisions of(const Outcome& o) {
    const auto whole = static_cast<std::int64_t>(o.time);
    const double rest = o.time - static_cast<double>(whole);
    return {1, whole, static_cast<std::int64_t>(rest * parts_of_substep), {o.time, o.time}};
  }
  PHLEET_DEVICE ExactCollisions operator+(const ExactCollisions& b) const {
    return {count + b.count, substeps + b.substeps, parts + b.parts, time + b.time};
  }
  operator Collisions() const {
    return {count, static_cast<double>(substeps) + static_cast<double>(parts) / parts_of_substep, time};
  }
};

template <class Sum>
struct SumOf {
  PHLEET_DEVICE Sum operator()(const Outcome& o) const { return Sum::of(o); }
};
template <class T>
struct Add {
  PHLEET_DEVICE T operator()(const T& a, const T& b) const { return a + b; }
};
struct SameKey {
  PHLEET_DEVICE bool operator()(std::int64_t a, std::int64_t b) const { return a == b; }
};
struct One {
  PHLEET_DEVICE std::int64_t operator()(const Outcome&) const { return 1; }
};
struct BinOf {
  using Figure = double Outcome::*;  // nvcc would hand the plain declaration to GCC in parentheses, which that warns of
  Figure figure;
  PHLEET_DEVICE std::int64_t operator()(const Outcome& o) const { return histogram_bin(o.*figure); }
};
struct PairKey {
  PHLEET_DEVICE std::int64_t operator()(const Outcome& o) const { return pair_key(o); }
};

}  // namespace

char* TemporaryPool::allocate(std::ptrdiff_t bytes) {
  auto block = std::find_if(blocks.begin(), blocks.end(), [](const Block& b) { return b.lent == nullptr; });
  if (block == blocks.end()) block = blocks.emplace(blocks.end());
  return block->lent = block->buffer.reserve<char>(std::max<std::ptrdiff_t>(bytes, 1));
}

void TemporaryPool::deallocate(const char* address, std::size_t) {
  for (Block& block : blocks) {
    if (block.lent == address) block.lent = nullptr;
  }
}

template <class Read, class IsCloseCall>
const Outcome* Statistics::worst_first(Read read, IsCloseCall is_close_call, std::int64_t count, const Stream& stream) {
  const auto policy = [&] { return on_stream(thrust::device(pool), stream.get()); };
  auto* keys = key_buffer.reserve<std::int64_t>(count);
  auto* order = value_buffer.reserve<std::int64_t>(count);
  thrust::sequence(policy(), order, order + count);
  // Each sort keeps the order of ties, so the key that matters most is sorted last.
  for (int level = severity_levels - 1; level >= 0; --level) {
    thrust::transform(policy(), order, order + count, keys, SeverityKey<Read>{read, is_close_call, level});
    thrust::stable_sort_by_key(policy(), keys, keys + count, order);
  }
  auto* outcomes = outcome_buffer.reserve<Outcome>(count);
  thrust::transform(policy(), order, order + count, outcomes, read);
  return outcomes;
}

template <class KeyOf, class ValueOf, class Total>
void Statistics::group(const Outcome* first, std::int64_t count, KeyOf key_of, ValueOf value_of,
                       std::map<std::int64_t, Total>& sums, const Stream& stream) {
  using Value = decltype(value_of(*first));
  if (count == 0) return;
  const auto policy = [&] { return on_stream(thrust::device(pool), stream.get()); };
  // The second half of each takes the groups.
  auto* keys = key_buffer.reserve<std::int64_t>(2 * count);
  auto* values = value_buffer.reserve<Value>(2 * count);
  thrust::transform(policy(), first, first + count, keys, key_of);
  thrust::transform(policy(), first, first + count, values, value_of);
  thrust::stable_sort_by_key(policy(), keys, keys + count, values);
  const std::size_t groups =
      thrust::reduce_by_key(policy(), keys, keys + count, values, keys + count, values + count, SameKey{}, Add<Value>{})
          .first -
      (keys + count);
  const auto group_keys = stream.fetch(keys + count, groups, key_staging);
  const auto group_sums = stream.fetch(values + count, groups, value_staging);
  for (std::size_t g = 0; g < groups; ++g) sums.emplace(group_keys[g], group_sums[g]);
}

template <class Real>
Summary Statistics::summarise(const Real* outputs, std::int64_t rows, const Batch& batch, Safety safety,
                              const std::optional<Margins>& margins, const Stream& stream) try {
  const auto policy = [&] { return on_stream(thrust::device(pool), stream.get()); };
  // The diverged samples come first, and the unsafe ones next.
  const CloseCallTest is_close_call{margins.has_value(), margins.value_or(Margins{}), safety};
  const Outcome* const outcomes =
      worst_first(ReadOutcome<Real>{outputs, rows, batch.first, safety}, is_close_call, batch.count, stream);
  const Outcome* end = outcomes + batch.count;
  Summary summary;
  if (const std::int64_t count = margins ? thrust::count_if(policy(), outcomes, end, is_close_call) : 0; count > 0) {
    end -= count;
    const auto close_calls = stream.fetch(end, count, value_staging);
    summary.close_calls.assign(close_calls.begin(), close_calls.end());
    if (end == outcomes) return summary;
  }
  summary.totals = thrust::transform_reduce(policy(), outcomes, end, SumOf<Totals>{}, Totals{}, Add<Totals>{});
  const auto worst = stream.fetch(outcomes, std::min<std::size_t>(end - outcomes, Summary::worst_count), value_staging);
  summary.worst.assign(worst.begin(), worst.end());
  const Outcome* finite = outcomes + summary.totals.diverged;
  group(finite, end - finite, BinOf{&Outcome::closest}, One{}, summary.closest, stream);
  group(finite, end - finite, BinOf{&Outcome::cost}, One{}, summary.cost, stream);
  if (safety.has_bounds) group(finite, end - finite, BinOf{&Outcome::excursion}, One{}, summary.excursion, stream);
  group(finite, summary.totals.unsafe, PairKey{}, SumOf<ExactCollisions>{}, summary.pairs, stream);
  summary.pairs.erase(no_pair);
  return summary;
} catch (const thrust::system_error& error) {
  throw RunError("while summing up a sweep: " + explain(static_cast<cudaError_t>(error.code().value())));
}

template Summary Statistics::summarise(const float*, std::int64_t, const Batch&, Safety, const std::optional<Margins>&,
                                       const Stream&);
template Summary Statistics::summarise(const double*, std::int64_t, const Batch&, Safety, const std::optional<Margins>&,
                                       const Stream&);

}  // namespace phleet::kernels::cuda
