// Owns the arrays that a Model points to.
#pragma once

#include <vector>

#include "kernels/interface/model.hpp"

namespace phleet::kernels {

struct FlatTree {
  std::vector<Branch> branches;
  std::vector<int> by_height;
  std::vector<Range> heights;

  template <class Place>
  Tree view(Place&& place) const {
    return {place(branches), place(by_height), place(heights), static_cast<int>(branches.size()),
            static_cast<int>(heights.size())};
  }
};

template <class Real>
struct FlatModel {
  Model<Real> scalars;  // its pointers are null
  std::vector<Node> nodes;
  std::vector<Real> constants;
  std::vector<Coupling> couplings;
  std::vector<Ridge<Real>> ridges;
  std::vector<Real> diagonals;
  std::vector<Real> state_weights;
  std::vector<Real> nominal;
  std::vector<int> first_link;
  std::vector<Link> links;
  std::vector<int> first_source;
  std::vector<Source> sources;
  std::vector<Layer<Real>> layers;
  std::vector<int> body_of_node;
  std::vector<int> node_of_body;
  std::vector<Real> target_positions;
  std::vector<Obstacle<Real>> obstacles;
  std::vector<Box<Real>> obstacle_boxes;
  FlatTree body_tree;
  FlatTree obstacle_tree;
  std::vector<Step<Real>> steps;

  // place(array) gives the address at which the kernels will find it.
  template <class Place>
  Model<Real> view(Place&& place) const {
    Model<Real> model = scalars;
    model.nodes = place(nodes);
    model.constants = place(constants);
    model.couplings = place(couplings);
    model.ridges = place(ridges);
    model.diagonals = place(diagonals);
    model.state_weights = place(state_weights);
    model.nominal = place(nominal);
    model.first_link = place(first_link);
    model.links = place(links);
    model.first_source = place(first_source);
    model.sources = place(sources);
    model.layers = place(layers);
    model.body_of_node = place(body_of_node);
    model.node_of_body = place(node_of_body);
    model.target_positions = place(target_positions);
    model.obstacles = place(obstacles);
    model.obstacle_boxes = place(obstacle_boxes);
    model.body_tree = body_tree.view(place);
    model.obstacle_tree = obstacle_tree.view(place);
    model.steps = place(steps);
    return model;
  }
};

}  // namespace phleet::kernels
