// NVIDIA's libraries are loaded when first needed, so that phleet starts quickly, and also where they are missing.
#pragma once

#include <dlfcn.h>

#include <string>

namespace phleet::kernels::cuda {

// From the program itself if it has the function already; else from the library, which stays loaded; else null.
template <class Function>
Function load(const std::string& library, const char* name) {
  void* address = dlsym(RTLD_DEFAULT, name);
  for (const char* folder : {"", "/usr/local/cuda/lib64/"}) {
    void* loaded = address == nullptr ? dlopen((folder + library).c_str(), RTLD_NOW) : nullptr;
    if (loaded != nullptr) address = dlsym(loaded, name);
  }
  return reinterpret_cast<Function>(address);
}

}  // namespace phleet::kernels::cuda
