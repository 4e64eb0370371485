// What a benchmark times, and the answer by which it is checked.
#pragma once

#include "bench/cases.hpp"

namespace phleet::bench {

struct Figure {
  std::string name;
  std::vector<double> values{};
  double unit = 0;         // errors are relative to the largest value, or to this if it is larger
  double resolution = 0;   // a relative error that right answers can have, such as the width of a histogram's bin
  bool is_vector = false;  // its error is that of its length, and else that of the worst entry
  double outliers = 0;     // the share of its entries, those furthest off, that only have to be finite
};
using Answer = std::vector<Figure>;

class Job {
 public:
  virtual ~Job() = default;
  virtual void run() = 0;
  // Of a job that has not run yet.
  virtual Answer answer() = 0;
};

// The engine must outlive it. Learning changes its weights.
std::unique_ptr<Job> make_job(Task task, host::Engine& engine, std::int64_t size);

// The samples of training, which every device draws alike.
host::Samples samples_of(const host::Problem& problem, std::int64_t count);

// The stages of one run(), for each node.
double stages_of(const host::Problem& problem, Task task, std::int64_t size);

}  // namespace phleet::bench
