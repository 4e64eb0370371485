#include <iostream>
#include <phleet/phleet.hpp>

int main(int count, char** words) {
  const auto problem = phleet::Problem::load(count > 1 ? words[1] : "robots12.toml", {"training.epochs=1000"});
  phleet::Session session{phleet::Controller(problem)};
  const auto trained = session.train();
  const auto sweep = session.sweep({.samples = 2000});
  std::cout << "cost " << trained.evaluation.cost << ", collision-free " << sweep.rate << '\n';
  trained.controller.save("controller.safetensors");
}
