#include <csignal>
#include <cstdio>

#include "host/cli/arguments.hpp"
#include "host/cli/console.hpp"
#include "host/cli/outputs.hpp"
#include "host/system/allotment.hpp"
#include "host/system/files.hpp"
#include "host/system/ranks.hpp"

namespace {

namespace cli = phleet::cli;
namespace ranks = phleet::host::ranks;

int run(int count, char** words) {
  cli::Arguments arguments = cli::parse_arguments(count, words);
  if (arguments.command == nullptr) return 0;
  cli::check_outputs(arguments);
  ranks::join();
  const bool leads = ranks::index() == 0;
  if (leads) cli::connect_console(arguments.options);
  if (!arguments.shares_work) ranks::leave();
  phleet::host::divide_machine(arguments.options.device != phleet::Device::cpu);
  const int code = leads || arguments.shares_work ? arguments.command(arguments) : 0;
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)
    throw phleet::RunError("cannot write to standard output. Check where it goes");
  return code;
}

int fail(const std::string& message, int code) {
  cli::say((ranks::count() > 1 ? "phleet, rank " + std::to_string(ranks::index()) + ": " : "phleet: ") + message);
  ranks::abort(code);
  return code;
}

}  // namespace

int main(int count, char** words) {
  // A file-size limit then fails a write, like a full disk, and does not kill the process.
  std::signal(SIGXFSZ, SIG_IGN);
  phleet::host::remove_unfinished_files_on_signals();
  try {
    return run(count, words);
  } catch (const phleet::InputError& error) {
    return fail(error.what(), 2);
  } catch (const std::bad_alloc&) {
    return fail("out of memory. Use fewer --threads, a smaller --tape-megabytes or a smaller problem", 3);
  } catch (const std::exception& error) {
    return fail(error.what(), 3);
  }
}
