"""Frequency control of the IEEE 39-bus grid: a trained controller against droop and distributed averaging PI.

pip install scipy pypower matplotlib
python grid39.py [--plot grid39.svg]
"""

import argparse
from collections.abc import Mapping

import numpy as np
import phleet
from matplotlib.figure import Figure
from pypower.case39 import case39
from scipy.optimize import minimize

# The machines at the buses 30 to 39, on 100 MVA, from Athay, Podmore and Virmani (1979). The damping is our choice.
INERTIA = np.array([42, 30.3, 35.8, 28.6, 26, 34.8, 26.4, 24.3, 34.5, 500])
REACTANCE = [0.031, 0.0697, 0.0531, 0.0436, 0.132, 0.05, 0.049, 0.057, 0.057, 0.006]
DAMPING = INERTIA
MACHINES = len(INERTIA)
MEGAWATTS = 100
WORLD = {
    "horizon.substeps": 2,  # high gains make fast modes
    "disturbance": {"kind": "step", "amplitude": 3, "share": 0.3, "until": 2},
    "models.machine.input_limit": 1,
    "models.machine.bounds": 0.3,
    "loss": {"state_weight": 100, "control_weight": 0.5, "bounds": {"weight": 10}},
}
FIGURES = ["cost", "nadir, mHz", "final error, mHz", "peak input, MW"]


def grid(overrides: Mapping[str, object]) -> phleet.Problem:
    return phleet.grids.swing_problem(
        case39(), INERTIA, DAMPING, transient_reactance=REACTANCE, overrides={**WORLD, **overrides}
    )


def tuned_baseline(integrates: bool, samples: int) -> phleet.Controller:
    """Droop, u = -r² f, or with `integrates` distributed averaging PI:

        u_i = -r_i² f_i - p_i        dp_i/dt = k_i² (f_i - sum_j d_ij² (p_i - p_j))

    Both are port-Hamiltonian controllers without a network, in which p = k ξ. So phleet gives the gradient of their
    loss, and SciPy finds each machine's r and k, and each link's d.
    """
    linear = {"state_size": 1, "anchor": 1, "slices": 1, "scales": "off", "train": ["F.local", "K.local", "Rc.pairs"]}
    controller = phleet.Controller(grid({"controller": linear, "training.batch": samples}))
    weights = controller.weights
    for tensor in weights.values():
        tensor[...] = 0
    i, j = controller.problem.pairs.T

    # The search moves the gains' logarithms, so with k = 0 droop stays droop.
    first = np.repeat([4.0, 5.0 * integrates, 0.3], [MACHINES, MACHINES, len(i)])

    def put(logarithms: np.ndarray) -> list[np.ndarray]:
        r, k, d = np.split(first * np.exp(logarithms), [MACHINES, 2 * MACHINES])
        weights["F.local"][:MACHINES, 0, 0] = r
        weights["K.local"][:MACHINES, 0, 0] = k
        weights["Rc.pairs"][:, :, 0] = np.column_stack([d * k[i], -d * k[j]])
        return [r, k, d]

    def loss_and_gradient(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        r, k, d = put(logarithms)
        try:
            loss, slope = phleet.gradient(controller)
        except phleet.RunError:  # a trial step went too far
            return 1e3, np.zeros_like(first)
        at_i, at_j = slope["Rc.pairs"][:, :, 0].T
        through_links = np.bincount(i, at_i * d, MACHINES) - np.bincount(j, at_j * d, MACHINES)
        by_r, by_k = slope["F.local"][:MACHINES, 0, 0], slope["K.local"][:MACHINES, 0, 0] + through_links
        return loss.total, np.concatenate([r * by_r, k * by_k, d * (at_i * k[i] - at_j * k[j])])

    put(minimize(loss_and_gradient, 0 * first, jac=True, method="L-BFGS-B", options={"maxfun": 50, "ftol": 1e-6}).x)
    return controller


def judge(controller: phleet.Controller, scenarios: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each figure of each scenario. The machines are the first nodes."""
    runs = phleet.simulate(controller, scenarios=scenarios)
    error = abs(runs.states[:, :, :MACHINES])
    columns = [runs.cost, 1e3 * error.max((1, 2)), 1e3 * error[:, -1].max(1), MEGAWATTS * abs(runs.inputs).max((1, 2))]
    return dict(zip(FIGURES, columns, strict=True)) | {"safe": runs.safe}


def print_table(results: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    print(f"| controller | {' | '.join(FIGURES)} | within the bound |\n{'|---' * 6}|")
    for name, result in results.items():
        cells = " | ".join(f"{result[figure].mean():.1f}" for figure in FIGURES)
        print(f"| {name} | {cells} | {result['safe'].mean():.1%} |")
    for name in "droop", "averaging PI":
        cost = results[name]["cost"]
        saved = cost - results["trained"]["cost"]
        interval = 1.96 * saved.std(ddof=1) / np.sqrt(len(saved))
        print(f"trained against {name}: {saved.mean() / cost.mean():.1%} ± {interval / cost.mean():.1%} less cost")


def plot(
    controllers: Mapping[str, phleet.Controller],
    results: Mapping[str, Mapping[str, np.ndarray]],
    scenario: Mapping[str, np.ndarray],
) -> Figure:
    figure = Figure((9, 5), layout="constrained")
    axes = figure.subplot_mosaic("ffuu;0123", height_ratios=[3, 2])
    for name, controller in controllers.items():
        run = phleet.simulate(controller, scenarios=scenario)
        mean_frequency = run.states[0, :, :MACHINES] @ INERTIA / INERTIA.sum()
        axes["f"].plot(run.times, 1e3 * mean_frequency, label=name)
        axes["u"].plot(run.times, MEGAWATTS * run.inputs[0].sum(1))
    axes["f"].set(xlabel="time, s", ylabel="mHz", title="One scenario: the mean frequency")
    axes["u"].set(xlabel="time, s", ylabel="MW", title="and the sum of the inputs")
    axes["f"].legend(frameon=False)
    for panel, name in zip("0123", FIGURES, strict=True):
        means = [results[controller][name].mean() for controller in controllers]
        axes[panel].bar_label(axes[panel].bar(list(controllers), means, color=["C0", "C1", "C2"]), fmt="%.1f")
        axes[panel].set(xlabel=f"mean {name}", xticks=[], ymargin=0.2)
        axes[panel].autoscale()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", default="grid39.svg", help="the file to draw into")
    parser.add_argument("--epochs", type=int, default=1500)
    parser.add_argument("--samples", type=int, default=512, help="of load steps, for tuning and again for judging")
    arguments = parser.parse_args()

    controllers = {
        "droop": tuned_baseline(False, arguments.samples),
        "averaging PI": tuned_baseline(True, arguments.samples),
        "trained": phleet.train(grid({"training.epochs": arguments.epochs})).controller,
    }
    # A sweep draws from a stream of its own, which no training or tuning has seen.
    uncontrolled = phleet.Controller(grid({"controller.kind": "none"}))
    drawn = phleet.sweep(uncontrolled, samples=arguments.samples, keep_samples=True).runs
    assert drawn is not None
    scenarios = drawn.scenarios
    results = {name: judge(each, scenarios) for name, each in ({"none": uncontrolled} | controllers).items()}
    print_table(results)

    # A heavy step of load: nine in ten are lighter.
    power = scenarios["disturbance"][:, -1].sum((1, 2))
    shown = np.argsort(power)[len(power) // 10]
    plot(controllers, results, {name: rows[[shown]] for name, rows in scenarios.items()}).savefig(arguments.plot)
    print(f"Wrote {arguments.plot}")


if __name__ == "__main__":
    main()
