// The readers of a problem file's larger parts. Each needs what those before it have read.
#pragma once

#include "host/problem/table.hpp"

namespace phleet::host {

// [models] and [plant]
void read_plant(const Value& root, Problem& problem);

// [communication] and [controller]
void read_controller(const Value& root, Problem& problem);

// What a node meets, by its own keys or else its model's: `spread`, `input_limit`, `disturbance_ports` and `bounds`.
void read_node_world(const Value& node, const Value& shared, NodeModel& model);

// [disturbance] and [sampling]
void read_world(const Value& root, Problem& problem);

// A list of layers, of which the first has so many inputs.
std::vector<Layer> read_layers(const Value& list, int inputs, kernels::Activation usual);

// [sensing]. Returns an override for each key that it gave a default.
Names read_sensing(const Value& root, Problem& problem);

// [missions]. The nodes then have the starts and targets of the fixed mission.
void read_missions(const Value& root, Problem& problem);

// Two different nodes, as [i, j].
Pair read_pair(const Value& value, int nodes);

}  // namespace phleet::host
