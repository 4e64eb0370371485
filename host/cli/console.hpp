// Messages and the progress bar, on standard error.
#pragma once

#include <phleet/phleet.hpp>

namespace phleet::cli {

// Says each message once, however often it is sent.
void say(const std::string& message);

// Takes the progress bar off the screen.
void clear_progress();

// Sends the messages and, on a terminal, the progress to the console.
void connect_console(Options& options);

}  // namespace phleet::cli
