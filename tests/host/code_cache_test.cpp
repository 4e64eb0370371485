// The cache of compiled code, and what a job does when it cannot compile.
#include <fmt/format.h>

#include <future>

#include "host/system/files.hpp"
#include "tests/support/random_problems.hpp"
#include "tests/support/scratch_folder.hpp"

namespace phleet::tests {
namespace {

namespace fs = std::filesystem;
using host::tracing::cached_library;
using host::tracing::compiled_library;
using host::tracing::Source;
using testing::HasSubstr;

class CodeCache : public testing::Test {
 protected:
  static Source giving(int number) { return {fmt::format("int answer(void) {{ return {}; }}\n", number), {"-O1"}}; }
  static int answer_of(const std::unique_ptr<host::tracing::Library>& library) {
    return library ? reinterpret_cast<int (*)()>(library->function("answer"))() : -1;
  }
  int compiled(int number) const { return answer_of(compiled_library(toolchain, giving(number), {})); }
  int cached(int number) const { return answer_of(cached_library(toolchain, giving(number))); }

  std::vector<fs::path> files(const std::string& extension) const {
    std::vector<fs::path> found;
    for (const fs::path& path : fs::directory_iterator(toolchain.cache)) {
      if (path.extension() == extension) found.push_back(path);
    }
    return found;
  }

  void use_script(const std::string& name, const std::string& text) {
    toolchain.compiler = folder.path / name;
    host::write_file(toolchain.compiler, "#!/bin/sh\n" + text + "\n");
    fs::permissions(toolchain.compiler, fs::perms::owner_all);
  }
  std::string real_compiler() const { return folder.toolchain().compiler.empty() ? "cc" : folder.toolchain().compiler; }

  // A job must give the interpreter's figures, and tell of the trouble just once.
  void expect_fallback(const std::string& cause) const {
    const host::Problem problem = parsed(random_fleet(0, 2, 1));
    Names notes;
    const auto gradient = [&](host::Compiling compiling) {
      const Options options{.device = Device::cpu,
                            .on_message = [&](const std::string& note) { notes.push_back(note); }};
      const host::Tuning tuning{.code = host::CodeOptions{compiling, toolchain}};
      return gradient_of(*make_engine(problem, random_weights(problem, 0), options, tuning), drawn(problem, 3)).values;
    };
    const Vector interpreted = gradient(host::Compiling::never);
    for (int job = 0; job < 2; ++job) EXPECT_EQ(gradient(host::Compiling::at_once), interpreted);
    EXPECT_THAT(notes, testing::ElementsAre(testing::AllOf(HasSubstr("times as fast"), HasSubstr(cause))));
    EXPECT_THAT([&] { gradient(host::Compiling::or_fail); }, fails_with<RunError>(cause));
  }

  ScratchFolder folder;
  host::tracing::Toolchain toolchain = folder.toolchain();
};

TEST_F(CodeCache, KeepsWhatItCompiledInAPrivateFolder) {
  EXPECT_EQ(cached(7), -1);
  EXPECT_FALSE(fs::exists(toolchain.cache));
  EXPECT_EQ(compiled(7), 7);
  EXPECT_EQ(cached(7), 7);
  EXPECT_EQ(fs::status(toolchain.cache).permissions(), fs::perms::owner_all);
  EXPECT_EQ(host::read_file(files(".c").at(0), 1000), giving(7).text);
  EXPECT_EQ(std::distance(fs::directory_iterator(toolchain.cache), {}), 2);
}

TEST_F(CodeCache, ItsKeyHasTheSourceTheFlagsAndTheCompiler) {
  use_script("compiler", "exec " + real_compiler() + " \"$@\"");
  ASSERT_EQ(compiled(7), 7);
  EXPECT_EQ(cached(8), -1);
  EXPECT_FALSE(cached_library(toolchain, {giving(7).text, {"-O2"}}));
  EXPECT_EQ(cached(7), 7);
  use_script("compiler", "exec " + real_compiler() + " \"$@\" # a later version");
  EXPECT_EQ(cached(7), -1);
}

TEST_F(CodeCache, ADamagedEntryIsNotLoadedAndIsBuiltAgain) {
  ASSERT_EQ(compiled(8), 8);
  const fs::path other = files(".so").at(0);
  const std::string of_another_key = host::read_file(other, 1 << 20);
  fs::remove(other);
  ASSERT_EQ(compiled(7), 7);
  const fs::path entry = files(".so").at(0);
  const std::string whole = host::read_file(entry, 1 << 20);
  std::string flipped = whole;
  flipped[whole.size() / 3] ^= 1;
  for (const std::string& damaged : {std::string(), whole.substr(0, 1000), flipped, of_another_key}) {
    host::write_file(entry, damaged);
    EXPECT_EQ(cached(7), -1);
  }
  EXPECT_EQ(compiled(7), 7);
  EXPECT_EQ(cached(7), 7);
}

TEST_F(CodeCache, DropsTheEntriesThatWereUsedLongestAgoAndNoFileOfTheUsers) {
  toolchain.most_entries = 2;
  ASSERT_EQ(compiled(1) + compiled(2), 3);
  for (const char* name : {"mine.so", "mine.c", ".killed.phleet-partial"})
    host::write_file(toolchain.cache / name, "text");
  for (const fs::path& path : fs::directory_iterator(toolchain.cache))
    fs::last_write_time(path, fs::file_time_type::clock::now() - std::chrono::hours(25));
  ASSERT_EQ(cached(1), 1);
  ASSERT_EQ(compiled(3), 3);
  EXPECT_EQ((std::array{cached(1), cached(2), cached(3)}), (std::array{1, -1, 3}));
  EXPECT_EQ(files(".c").size(), 3);
  EXPECT_TRUE(fs::exists(toolchain.cache / "mine.so") && fs::exists(toolchain.cache / "mine.c"));
  EXPECT_THAT(files(".phleet-partial"), testing::IsEmpty());
}

TEST_F(CodeCache, ManyMayCompileOneSourceAtOnce) {
  std::array<std::future<int>, 6> answers;
  for (std::future<int>& answer : answers) answer = std::async(std::launch::async, [&] { return compiled(7); });
  for (std::future<int>& answer : answers) EXPECT_EQ(answer.get(), 7);
  EXPECT_EQ(std::distance(fs::directory_iterator(toolchain.cache), {}), 2);
}

TEST_F(CodeCache, AFolderThatOthersMayUseIsNotTrusted) {
  ASSERT_EQ(compiled(7), 7);
  fs::permissions(toolchain.cache, fs::perms::group_write, fs::perm_options::add);
  EXPECT_EQ(cached(7), -1);
  expect_fallback("Give it the mode 700");
}

TEST_F(CodeCache, NorIsAnotherUsers) {
  ASSERT_EQ(compiled(7), 7);
  if (chown(toolchain.cache.c_str(), geteuid() + 1, getegid()) != 0) GTEST_SKIP() << "only root can give a folder away";
  EXPECT_EQ(cached(7), -1);
  expect_fallback("is another user's");
}

TEST_F(CodeCache, AJobNeedsNoFolder) {
  host::write_file(folder.path / "file", "");
  toolchain.cache = folder.path / "file/cache";
  expect_fallback("cannot be made. Set PHLEET_CACHE");
}

TEST_F(CodeCache, AJobNeedsNoCompiler) {
  toolchain.compiler = folder.path / "missing";
  expect_fallback("Install gcc or clang");
}

TEST_F(CodeCache, AJobOutlivesACompilerThatFails) {
  use_script("failing", "printf 'no \\033licence\\nat all'; exit 1");
  expect_fallback("failed (no ?licence)");
  use_script("idle", "exit 0");
  expect_fallback("idle failed");
  EXPECT_TRUE(fs::is_empty(toolchain.cache));
}

// The loader refuses a library in a folder that is mounted noexec, or one for another processor, in the same way.
TEST_F(CodeCache, AJobOutlivesCodeThatDoesNotLoad) {
  use_script("foreign", "for last; do :; done; echo nonsense > \"$last\"");
  expect_fallback("does not load");
}

TEST_F(CodeCache, AJobOutlivesACompilerThatHangs) {
  use_script("hanging", "sleep 1000");
  toolchain.seconds = 0.1;
  expect_fallback("did not end within 0.1 s");
}

TEST_F(CodeCache, AJobThatIsStoppedEndsItsCompiler) {
  use_script("hanging", "sleep 1000");
  int questions = 0;
  EXPECT_THROW(compiled_library(toolchain, giving(7), [&] { return ++questions == 3; }), Stopped);
  EXPECT_TRUE(fs::is_empty(toolchain.cache));
}

TEST_F(CodeCache, OnlyALongJobStartsTheCompiler) {
  const host::Problem problem = shipped("carts");
  const host::Tuning tuning{.code = host::CodeOptions{.toolchain = toolchain}};
  const auto engine = make_engine(problem, host::first_weights(problem), {.device = Device::cpu, .threads = 1}, tuning);
  const double first_cost = evaluations_of(*engine, drawn(problem, 1))[0].outcome.cost;
  EXPECT_FALSE(fs::exists(toolchain.cache));
  EXPECT_EQ(evaluations_of(*engine, drawn(problem, 16384))[0].outcome.cost, first_cost);
  EXPECT_EQ(files(".so").size(), 1);
}

}  // namespace
}  // namespace phleet::tests
