#include "host/python/bindings.hpp"
#include "host/python/listener.hpp"

namespace phleet::python {
namespace {

class Ticks {
 public:
  Ticks(nb::handle console, const Controller& controller, const Options& options, std::optional<double> rate,
        const std::optional<Array>& target)
      : stepper(listener.run(console, [&, how = StepperOptions{rate, to_vector(target)}] {
          return Stepper(controller, how, listener.connect(options));
        })) {}

  nb::object step(nb::handle console, const std::optional<Array>& outputs, const std::optional<Array>& state) {
    const std::vector<double> y = to_vector(outputs);
    const std::vector<double> x = to_vector(state);
    return to_array(listener.run(console, [&] {
      return !outputs ? stepper.step_from_state(x) : state ? stepper.step(y, x) : stepper.step(y);
    }));
  }

  void set_target(nb::handle console, const Array& target) {
    listener.run(console, [&, to = to_vector(target)] {
      stepper.set_target(to);
      return 0;
    });
  }

  // Through the listener, so that no other thread is in a tick meanwhile.
  nb::tuple state(nb::handle console, bool resets) {
    auto [ticks, xi, memory] = listener.run(console, [&] {
      if (resets) stepper.reset();
      return std::tuple(stepper.ticks(), stepper.controller_state(), stepper.memory());
    });
    return nb::make_tuple(ticks, to_array(std::move(xi)), to_array(std::move(memory)));
  }

  double rate() const { return stepper.rate(); }

 private:
  Listener listener;
  Stepper stepper;
};

}  // namespace

void bind_stepper(nb::module_& module) {
  nb::class_<Ticks>(module, "Stepper")
      .def(
          nb::init<nb::handle, const Controller&, const Options&, std::optional<double>, const std::optional<Array>&>())
      .def("step", &Ticks::step)
      .def("set_target", &Ticks::set_target)
      .def("state", &Ticks::state)
      .def("rate", &Ticks::rate);
}

}  // namespace phleet::python
