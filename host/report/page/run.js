// The report of one controller.
const { stage, before, after, worst, history, sweeps, certificate } = data;
const runs = [before, after, worst];
const horizonRule = { x: stage.horizon, name: "T" };
const safeWord = data.distances ? "collision-free" : "finite";
const ownSweep = sweeps.find((sweep) => sweep.radius === data.radius);
const card = (name, value, detail) => html("div", { class: "card" }, html("span", {}, name), html("b", {}, value), html("small", {}, detail));
const outcome = (run, key) => (run.figures.diverged ? "diverged" : number(run.figures[key]));

document.title = `${data.title}: phleet report`;
main.append(
  html("h1", {}, data.title),
  html("p", {}, `${number(data.nodes)} nodes; controller: ${data.controller.replace("_h", "-H")}, with ${number(data.parameters)} parameters` +
                `${data.planned_epochs ? `, trained for ${number(data.epochs)} of ${number(data.planned_epochs)} epochs` : ""}. ` +
                `Made by phleet ${data.version}.`),
  ...data.warnings.map((warning) => html("p", { class: "warning" }, `Warning: ${warning}.`)),
  html("div", { class: "cards" },
    card("Cost", outcome(after, "cost"), `before training: ${outcome(before, "cost")}`),
    data.distances && card("Closest approach", outcome(after, "closest"), `safety distance: ${number(stage.distance)}`),
    card(`Random starts ${safeWord}`, percent(ownSweep.rate),
         `of ${number(ownSweep.samples)} at radius ${number(data.radius)}; 95% interval from ${percent(ownSweep.low)}; ${ownSweep.diverged} diverged`),
    card("Worst start found", outcome(worst, data.distances ? "closest" : "cost"),
         `${data.distances ? "closest approach" : "cost"}, by ${data.searched ? "search" : "sampling alone"}; ` +
         (data.worst_is_safe ? "not a proof" : worst.figures.diverged ? "it diverges" : "it COLLIDES")),
    card("Stability", certificate.guaranteed ? "guaranteed" : "not guaranteed", "see the certificate")),
  ...data.notes.map((note) => html("p", { class: "note" }, note)));

if (stage.bodies.length > 0) section("The fleet", FLEET_KEY, fleetPlayer(stage, runs));

const overTime = (key) => runs.map((run) => ({ name: run.name, x: stage.times, y: run[key] }));
section("Over time", "States and inputs are from the unperturbed start, with one line for each node. The weights are frozen after T; " +
        "from then on the energy of a port-Hamiltonian closed loop cannot rise.", figures(
  signalFigure("States", after.signals.filter((signal) => !signal.input), stage),
  signalFigure("Inputs", after.signals.filter((signal) => signal.input), stage),
  data.distances && chartFigure({ title: "Closest approach", xLabel: "time", yLabel: "least distance at each drawn step",
                                  series: overTime("closest"), rules: [horizonRule, { y: stage.distance, name: "safety distance" }] }),
  chartFigure({ title: "Total energy", xLabel: "time", yLabel: "plant and controller", series: overTime("energy"), rules: [horizonRule] })));

if (history.epoch.length > 0) {
  const curves = (names) => Object.entries(names).filter(([key]) => history[key].some((value) => value > 0))
    .map(([key, name]) => ({ name, x: history.epoch, y: history[key] }));
  const terms = { total: "total", state: "state", control: "control", collision: "collision", step_error: "step error", smoothness: "smoothness" };
  const costs = curves({ validation_cost: "evaluation integrator", validation_training_cost: "training integrator" });
  section("Training", "", figures(
    chartFigure({ title: "Loss", xLabel: "epoch", yLabel: "loss", log: true, series: curves(terms) }),
    costs.length > 0 && chartFigure({ title: "Validation", xLabel: "epoch", yLabel: "mean cost of held-out starts", log: true,
                                      series: costs.map((curve) => ({ ...curve, dots: true })) })));
}

const ofSweeps = (key, factor = 1) => sweeps.map((sweep) => (sweep[key] === null ? null : factor * sweep[key]));
const bins = data.histogram;
section("Robustness", `Starts are drawn from the ${data.shape}, and followed up to T. Whiskers are 95% Clopper–Pearson intervals.`, figures(
  bins && chartFigure({
    title: `Starts at radius ${number(data.radius)}`, xLabel: data.distances ? "closest approach" : "cost", yLabel: "samples",
    series: [{ x: bins.counts.map((_, i) => bins.low + i * bins.width), y: bins.counts, bar: bins.width }],
    rules: data.distances ? [{ x: stage.distance, name: "safety distance" }] : [],
  }),
  chartFigure({ title: "Rate against radius", xLabel: "radius", yLabel: `% ${safeWord}`,
                series: [{ x: ofSweeps("radius"), y: ofSweeps("rate", 100), low: ofSweeps("low", 100), high: ofSweeps("high", 100), dots: true }] }),
  chartFigure({ title: "Cost against radius", xLabel: "radius", yLabel: "mean cost", series: [{ x: ofSweeps("radius"), y: ofSweeps("cost"), dots: true }] })),
  table(["radius", safeWord, "95% interval", "diverged"], sweeps.map((sweep) =>
    [number(sweep.radius), `${number(sweep.collision_free)} of ${number(sweep.samples)}`, `${percent(sweep.low)} to ${percent(sweep.high)}`, sweep.diverged])));

if (data.sensitivity || data.sensitivity_history.length > 0) {
  section("Sensitivities", "How strongly the last state depends on the state at step k. Where these norms vanish, so do gradients.", figures(
    data.sensitivity && chartFigure({
      title: "Backward sensitivity", xLabel: "step k", yLabel: "norm of ∂z(N)/∂z(k)", log: true, rules: [{ y: 1, name: "1" }],
      series: Object.entries(data.sensitivity).map(([name, y]) => ({ name, x: y.map((_, k) => k), y })),
    }),
    sensitivityFigures(data.sensitivity_history)));
}

section("Certificate", certificate.statement,
        table(["holds", "condition", "detail"], certificate.conditions.map((c) => [c.holds ? "✓ yes" : "✗ no", c.name, c.detail])));
