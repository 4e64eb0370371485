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

  nb::object step(nb::handle console, const Array& measured, bool is_state) {
    const std::vector<double> values = to_vector(measured);
    return to_array(
        listener.run(console, [&] { return is_state ? stepper.step_from_state(values) : stepper.step(values); }));
  }

  // Through the listener, so that no other thread is in a tick meanwhile.
  nb::tuple state(nb::handle console, bool resets) {
    auto [ticks, xi] = listener.run(console, [&] {
      if (resets) stepper.reset();
      return std::pair(stepper.ticks(), stepper.controller_state());
    });
    return nb::make_tuple(ticks, to_array(std::move(xi)));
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
      .def("state", &Ticks::state)
      .def("rate", &Ticks::rate);
}

}  // namespace phleet::python
