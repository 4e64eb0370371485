"""What the README says of a shipped recipe is what it does."""

from conftest import CONFIGS, result


def test_robots12_safe_trains_to_a_fleet_in_which_neither_a_sweep_nor_a_search_finds_a_collision():
    trained = result("train", CONFIGS / "robots12-safe.toml", "--out", "safe", "--no-report")
    assert trained["evaluation"]["cost"] < 39_000
    (sweep,) = result("sweep", "safe", "--samples", 100_000, "--duration", 10, "--require", 0.9999)["sweeps"]
    assert (sweep["radius"], sweep["safe"], sweep["arrived"]) == (0.5, 100_000, 1)
    found = result("falsify", "safe", "--duration", 10)
    assert found["closest"] >= 0.5 and found["accuracy"]["doubt"] is None
    assert result("check", "safe")["guaranteed"]
