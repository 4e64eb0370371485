// What the tests of the public library share. It uses nothing else of phleet.
#pragma once

#include <gmock/gmock.h>
#include <unistd.h>

#include <fstream>
#include <phleet/phleet.hpp>
#include <sstream>

namespace phleet::tests {

// Two free unit masses at rest, 5 apart. Under Euler's method too, each moves by δq + t δp.
inline constexpr const char* free_masses = R"(
  horizon = { duration = 1, steps = 2 }
  evaluation = { integrator = "euler", substeps = 1 }
  models.free = { kind = "point_mass", stiffness = 0 }
  plant.nodes = [{ model = "free", start = [0, 0, 0, 0] }, { model = "free", start = [0, 0, 5, 0] }]
  controller.kind = "none"
  safety.distance = 0.5
  loss.control_weight = 1
  perturbation.radius = 0.5)";

// Two controlled nodes, of different sizes and with different numbers of ports.
inline constexpr const char* unlike_nodes = R"(
  horizon = { duration = 1, steps = 5, integrator = "midpoint" }
  models.robot = { kind = "point_mass", stiffness = 1, damping = 1 }
  models.tank = { quadratic = [[2]], dissipation = [[1]], ports = [[1]] }
  plant.nodes = [{ model = "tank", start = [1] }, { model = "robot", start = [0, 0, 1, 2] }]
  communication.graph = "path"
  controller = { state_size = 3, initial_state = [1, 2, 3], slices = 1 }
  loss.control_weight = 0.5
  perturbation = { radius = 0.25, shape = "box" }
  training = { epochs = 6, batch = 4, learning_rate = 0.05 })";

inline const Options exact{.device = Device::cpu, .precision = Precision::f64, .threads = 1};

inline Controller first_controller(const char* toml, const std::vector<std::string>& overrides = {}) {
  return Controller(Problem::parse(toml, overrides));
}

inline std::string text_of(const std::filesystem::path& file) {
  std::ostringstream text;
  text << std::ifstream(file).rdbuf();
  return text.str();
}

// Counts the engines that are opened: with Device::automatic, each says which device it took.
inline Options counting_engines(int& count) {
  return {.on_message = [&count](const std::string& message) { count += message.starts_with("device: ") ? 1 : 0; }};
}

class InAFreshFolder : public testing::Test {
 protected:
  void SetUp() override {
    std::filesystem::create_directory(fresh_folder);
    std::filesystem::current_path(fresh_folder);
  }
  void TearDown() override {
    std::filesystem::current_path(previous_folder);
    std::filesystem::remove_all(fresh_folder);
  }

 private:
  std::filesystem::path previous_folder = std::filesystem::current_path();
  std::filesystem::path fresh_folder = testing::TempDir() + "phleet-library-" + std::to_string(getpid());
};

}  // namespace phleet::tests
