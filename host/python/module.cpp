#include <omp.h>
#include <pthread.h>

#include "host/python/bindings.hpp"

namespace phleet::python {
namespace {

void raise_as(const char* name, const std::exception& error) {
  PyErr_SetObject(nb::module_::import_("phleet._errors").attr(name).ptr(), to_text(error.what()).ptr());
}

void translate(const std::exception_ptr& thrown, void*) {
  try {
    std::rethrow_exception(thrown);
  } catch (const InputError& error) {
    raise_as("InputError", error);
  } catch (const RunError& error) {
    raise_as("RunError", error);
  } catch (const std::filesystem::filesystem_error& error) {
    raise_as("RunError", error);
  }
}

void bind_options(nb::module_& module) {
  nb::enum_<Device>(module, "Device")
      .value("auto", Device::automatic)
      .value("cpu", Device::cpu)
      .value("cuda", Device::cuda);
  nb::enum_<Precision>(module, "Precision")
      .value("auto", Precision::automatic)
      .value("f32", Precision::f32)
      .value("f64", Precision::f64);
  nb::class_<Options>(module, "Options").def(nb::init<Device, Precision, int, double>());
}

}  // namespace
}  // namespace phleet::python

NB_MODULE(_native, module) {
  using namespace phleet::python;
  // A forked child, as multiprocessing makes, has none of OpenMP's threads, and would wait for them for ever.
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
  WithoutGil::watch_for_the_end();
  nb::set_leak_warnings(false);  // notebooks and tracebacks keep objects until the very end
  nb::register_exception_translator(translate);
  module.attr("version") = phleet::version();
  bind_options(module);
  bind_problems(module);
  bind_controllers(module);
  bind_runs(module);
  bind_jobs(module);
  bind_stepper(module);
}
