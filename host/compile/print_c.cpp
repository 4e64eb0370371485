#include "host/compile/print_c.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

namespace phleet::host::tracing {
namespace {

namespace abi = kernels::abi;
using abi::Index;

#ifdef __x86_64__
constexpr bool is_x86 = true;
#else
constexpr bool is_x86 = false;
#endif

// How the operations are spelt that C has no sign for. MIN and MAX give b if either is NaN, as the kernels' do.
std::string prelude(abi::VectorUnit unit, bool in_f32) {
  std::string text = fmt::format(R"(#ifndef __clang__ /* which interleaves independent chains by itself */
#pragma GCC optimize("schedule-insns", "sched-pressure", "fp-contract=off")
#endif
typedef {0} R;
typedef R V __attribute__((vector_size({2}))); /* one number for each sample */
typedef {1} I __attribute__((vector_size({2})));
typedef V (*Function)(int operation, V a, V b);
#define INLINE static inline __attribute__((always_inline))
INLINE V ALL(R x) {{ return x - (V){{0}}; }}
)",
                                 in_f32 ? "float" : "double", in_f32 ? "int" : "long long", unit.bytes);
  const auto builtin = [&](const char* name) {
    const char* const width = unit.bytes == 64 ? "512" : unit.bytes == 32 ? "256" : "";
    return fmt::format("__builtin_ia32_{}p{}{}", name, in_f32 ? 's' : 'd', width);
  };
  // The two compilers do not agree on the names for 64 bytes, so those get the portable form.
  if (is_x86 && unit.bytes < 64) {
    text += fmt::format("#define MIN {}\n#define MAX {}\n", builtin("min"), builtin("max"));
  } else {
    text += R"(INLINE V CHOOSE(I first, V a, V b) { return (V)((first & (I)a) | (~first & (I)b)); }
INLINE V MIN(V a, V b) { return CHOOSE((I)(a < b), a, b); }
INLINE V MAX(V a, V b) { return CHOOSE((I)(a > b), a, b); }
)";
  }
  std::string fused = "a * b + c";
  if (unit.fuses && is_x86) {
    fused =
        builtin("vfmadd") + (unit.bytes == 64 ? "_mask(a, b, c, -1, 4)" : "(a, b, c)");  // all lanes, usual rounding
  } else if (unit.fuses) {
    fused = "(V){";
    for (int s = 0; s < unit.bytes / (in_f32 ? 4 : 8); ++s)
      fused += fmt::format("__builtin_fma{1}(a[{0}], b[{0}], c[{0}]), ", s, in_f32 ? "f" : "");
    fused += "}";
  }
  return text + fmt::format("INLINE V FMA(V a, V b, V c) {{ return {}; }}\n", fused);
}

// They name the instructions, and not this processor, so the code is right for any machine that gives the same flags.
std::vector<std::string> flags_for(abi::VectorUnit unit) {
  std::vector<std::string> flags{"-std=gnu11", "-O2", "-ffp-contract=off", "-fno-math-errno"};
  if (is_x86 && unit.bytes >= 32) flags.emplace_back("-mavx2");
  if (is_x86 && unit.bytes == 64) flags.insert(flags.end(), {"-mavx512f", "-mavx512dq", "-mprefer-vector-width=512"});
  if (is_x86 && unit.fuses) flags.emplace_back("-mfma");
  return flags;
}

// Exact, and the same in any locale.
std::string literal(double value) {
  if (std::isnan(value)) return "__builtin_nan(\"\")";
  if (std::isinf(value)) return value < 0 ? "-__builtin_inf()" : "__builtin_inf()";
  return fmt::format("{:a}", value);
}

// By Opcode.
constexpr std::array forms{"{0}",
                           "-{0}",
                           "{0} + {1}",
                           "{0} - {1}",
                           "{1} - {0}",
                           "{0} * {1}",
                           "{0} / {1}",
                           "MIN({1}, {0})",
                           "MAX({1}, {0})",
                           "function({3}, {0}, {1})",
                           "FMA({1}, {2}, {0})",
                           "FMA(-{1}, {2}, {0})",
                           "FMA({0}, {1}, {2})",
                           "FMA({0}, {1}, -{2})"};
static_assert(forms.size() == static_cast<std::size_t>(abi::Opcode::times_minus) + 1);

template <class Real>
class Printer {
 public:
  explicit Printer(const abi::Loop<Real>& source) : loop(source) {}

  void print(const abi::Round& round, const std::string& name) {
    line("\nvoid {}(void* const* arrays, const int* nodes, int count, const int* const* edges, Function function) {{",
         name);
    line("  for (int k = 0; k < count; ++k) {{");
    line("    const long node = nodes[k];");
    for (int s = 0; s < loop.arrays[abi::Role::sums].stride && !round.for_edges.empty(); ++s)
      line("    V sum{} = {{0}};", s);
    for (const abi::Piece& piece : round.for_edges) {
      const int tables = 3 * piece.edge_set;
      line("    for (long edge = edges[{0}][node], end = edges[{0}][node + 1]; edge < end; ++edge) {{", tables);
      line("      const long far = edges[{}][edge], reverse = edges[{}][edge];", tables + 1, tables + 2);
      print(piece, "      ");
      line("    }}");
    }
    print(round.for_node, "    ");
    line("  }}\n}}");
  }

  std::string text;

 private:
  template <class... Arguments>
  void line(fmt::format_string<Arguments...> form, Arguments&&... arguments) {
    text += fmt::format(form, std::forward<Arguments>(arguments)...) + '\n';
  }

  static std::string name_of(abi::View view) {
    constexpr std::array roles{"r",
                               "sum",
                               "constants",
                               "numbers",
                               "invariants",
                               "state",
                               "rate",
                               "signals",
                               "kept",
                               "disturbance",
                               "factors",
                               "targets",
                               "effort",
                               "effort_adjoint",
                               "rate_adjoint",
                               "sum_adjoints",
                               "state_adjoint"};
    static_assert(roles.size() == abi::Role::count);
    const char* const whose = view.index == Index::far_node       ? "far_"
                              : view.index == Index::reverse_edge ? "reverse_"
                                                                  : "";
    return whose + (view.array < abi::Role::count ? roles.at(view.array) : fmt::format("table{}", view.array));
  }

  static bool is_variable(abi::View view) { return view.index == Index::local; }

  std::string text_of(const abi::Piece& piece, abi::Operand operand) const {
    const abi::View view = piece.views[operand.view];
    const abi::Array& array = loop.arrays[view.array];
    if (is_variable(view)) return fmt::format("{}{}", name_of(view), operand.offset);
    if (view.array == abi::Role::constants) return "ALL(" + literal(loop.numbers[array.first + operand.offset]) + ")";
    return fmt::format(fmt::runtime(array.holds_lanes() ? "{}[{}]" : "ALL({}[{}])"), name_of(view), operand.offset);
  }

  void print(const abi::Piece& piece, const char* indent) {
    constexpr std::array records{"0", "node", "edge", "far", "reverse"};
    for (const abi::View view : piece.views) {
      if (is_variable(view) || view.array == abi::Role::constants) continue;
      const abi::Array& array = loop.arrays[view.array];
      line("{0}{1}* const {2} = ({1}*)arrays[{3}] + {4} * {5};", indent, array.holds_lanes() ? "V" : "const R",
           name_of(view), view.array, records.at(static_cast<std::size_t>(view.index)), array.stride);
    }
    for (int r = 0; r < piece.registers; ++r) line("{}V r{};", indent, r);
    // A compiler would else read a value again after each store, which for all it knows may have changed it.
    std::set<std::pair<int, int>> loaded;
    for (const abi::Instruction& next : piece.instructions) {
      std::array<std::string, 3> operands;
      for (int k = 0; k < next.arity(); ++k) {
        const abi::Operand from = next.operands.at(k);
        const abi::View view = piece.views[from.view];
        std::string& own = operands.at(k) = text_of(piece, from);
        if (is_variable(view) || !loop.arrays[view.array].holds_lanes() || from == next.result) continue;
        const std::string copy = fmt::format("{}_{}", name_of(view), from.offset);
        if (loaded.emplace(from.view, from.offset).second) line("{}const V {} = {};", indent, copy, own);
        own = copy;
      }
      line("{}{} = {};", indent, text_of(piece, next.result),
           fmt::format(fmt::runtime(forms.at(static_cast<std::size_t>(next.code))), operands[0], operands[1],
                       operands[2], static_cast<int>(next.operation)));
    }
  }

  const abi::Loop<Real>& loop;
};

}  // namespace

std::string name_of_round(std::size_t kind, std::size_t round) {
  constexpr std::array names{"prepare", "publish", "rate", "rate_adjoint", "publish_adjoint"};
  return fmt::format("kind{}_{}", kind, names.at(round));
}

template <class Real>
CSource print_c(const abi::Loop<Real>& loop, abi::VectorUnit unit) {
  Printer<Real> printer(loop);
  for (std::size_t k = 0; k < loop.kinds.size(); ++k) {
    for (std::size_t r = 0; r < loop.kinds[k].rounds.size(); ++r)
      printer.print(loop.kinds[k].rounds[r], name_of_round(k, r));
  }
  return {
      "/* The closed loop of one problem, as phleet printed it. */\n" + prelude(unit, sizeof(Real) == 4) + printer.text,
      flags_for(unit)};
}

template CSource print_c(const abi::Loop<float>&, abi::VectorUnit);
template CSource print_c(const abi::Loop<double>&, abi::VectorUnit);

}  // namespace phleet::host::tracing
