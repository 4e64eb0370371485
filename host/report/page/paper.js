// The report of `phleet reproduce`.
const { stage, results } = data;
const spread = (s, show = number) => `${show(s.median)} (${show(s.min)} to ${show(s.max)})`;
const times = (ratio) => number(ratio, 3) + (Number.isFinite(ratio) ? "×" : "");
const nameOf = (entry) => `${entry.controller}, ${entry.avoidance ? "with" : "without"} avoidance`;
const stopName = (entry) => `stopped at ${entry.percent}%`;
const costCells = ({ costs, paper }) => [spread(costs[0]), number(paper.costs[0]), spread(costs.at(-1)), number(paper.costs[1])];
const COST_HEADER = ["cost at T", "paper", "cost at 10T", "paper"];

document.title = "DeepDisCoPH, reproduced by phleet";
main.append(
  html("h1", {}, document.title),
  html("p", {}, `The experiments of Furieri, Galimberti, Zakwan and Ferrari-Trecate (L4DC 2022), run by phleet ${data.version}. ` +
                `Each figure is the median over ${results.seeds} seeds, with their range; the paper prints one run. Nothing was tuned to match it. ` +
                "Pictures show the first seed that trained to its end. The page docs/paper.md explains the differences."),
  ...[...results.controllers, ...results.early_stops].flatMap((entry) => entry.diverged_seeds.map((seed) =>
    html("p", {}, `The training of seed ${seed} diverged (${entry.controller ? nameOf(entry) : stopName(entry)}), and counts as the worst result: an infinite cost, and a closest approach of 0.`))));

section("Table 1: costs", "The paper prints 1,944 parameters for its MLP, but the network that it describes has 1,752.",
  table(["controller", ...COST_HEADER, "closest approach", "parameters", "paper"], results.controllers.map((entry) =>
    [nameOf(entry), ...costCells(entry), spread(entry.closest, (d) => number(d, 2)), number(entry.parameters), number(entry.paper.parameters)])));

section("Early stopping", "The time-varying controller with avoidance. As in the paper, each pair in contact counts twice at each step up to T.",
  table(["training done", "collisions", "paper", ...COST_HEADER], results.early_stops.map((entry) =>
    [`${entry.percent}%`, spread(entry.collisions), entry.paper.collisions, ...costCells(entry)])));

const growthFigure = (title, entries, name) => chartFigure({
  title, xLabel: "duration, in horizons", yLabel: "median cost", log: true,
  series: entries.map((entry) => ({ name: name(entry), x: results.horizons, y: entry.costs.map((cost) => cost.median), dots: true })),
});
const growthRow = (name) => (entry) => [name(entry), spread(entry.growth, times), times(entry.paper.costs[1] / entry.paper.costs[0])];
section("How cost grows from T to 10T", "A cost that levels off means that the fleet has settled at its targets.",
  figures(growthFigure("With avoidance", results.controllers.filter((entry) => entry.avoidance), (entry) => entry.controller),
          growthFigure("Without avoidance", results.controllers.filter((entry) => !entry.avoidance), (entry) => entry.controller),
          growthFigure("Stopped early", results.early_stops, stopName)),
  table(["controller", "cost at 10T over cost at T", "paper"],
        [...results.controllers.map(growthRow(nameOf)), ...results.early_stops.map(growthRow((entry) => `time-varying, ${stopName(entry)}`))]));

section("The robustness claim", "The paper's code draws from the orthant, and looks for collisions only at its steps. Its text suggests the ball.",
  table(["perturbation", "collision-free at Euler's steps", "collision-free at all times", "paper"], results.robustness.map((entry) =>
    [`${entry.shape}, radius ${entry.radius}, ${number(entry.samples)} starts`, spread(entry.at_steps, percent), spread(entry.continuous, percent), percent(entry.paper)])));

section("Trajectories", FLEET_KEY, fleetPlayer(stage, data.controllers));
section("Trajectories of early stops", "", fleetPlayer(stage, data.early_stops));
section("States over time", "States 2 and 3 are the position.",
  figures(data.controllers.slice(1).map((run) => signalFigure(run.name, run.signals.filter((signal) => !signal.input), stage))));
section("Sensitivities", "The paper plots the Frobenius norm, whose floor near 10 is √96, that of the identity. Its Theorem 2 has force in the spectral norm.",
  figures(sensitivityFigures(data.sensitivities)));
