// The workers that share one tile of a large network, each with a stretch of its nodes.
//
// How many there are depends on the problem alone, and so does the order of every sum. Each worker is a coroutine, so
// any number of threads can run them. Where workers wait only for their neighbours, a thread takes one stretch through
// several rounds before it moves on, and finds its values still in the cache.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "kernels/interface/parts.hpp"

namespace phleet::kernels {

class Crew;

struct WorkerSlot {
  Crew* crew = nullptr;  // null for a worker that is alone
  int worker = 0;
  int workers = 1;

  Range share_of(int count) const;
};

class Crew {
 public:
  // For each worker, those whose nodes it reads, which must be mutual.
  explicit Crew(const std::vector<std::vector<int>>& neighbours);
  ~Crew();
  Crew(const Crew&) = delete;
  Crew& operator=(const Crew&) = delete;

  // Calls work(slot) for each worker. It must not throw, and all must call the next two in the same order.
  void run(int threads, const std::function<void(WorkerSlot)>& work);

  // These return once the others have come as far.
  void meet_all(int worker);
  void meet_neighbours(int worker);

 private:
  struct Worker;

  static void enter();
  void serve(Range own);
  void meet(Worker& me, std::span<const int> others);
  Worker* next_among(Range own);

  std::vector<Worker> workers;
  std::vector<int> everyone;
  const std::function<void(WorkerSlot)>* task = nullptr;
};

}  // namespace phleet::kernels
