// Messages and the progress bar, on standard error.
#pragma once

#include <phleet/phleet.hpp>

namespace phleet::cli {

// Says each message once, however often it is sent.
void say(const std::string& message);

// In the progress bar of a training, from its next drawing on.
void show_loss(double loss);

// Takes the progress bar off the screen.
void clear_progress();

// Sends the messages and, on a terminal, the progress to the console.
void connect_console(Options& options);

}  // namespace phleet::cli
