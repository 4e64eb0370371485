"""Copies that a launcher starts must not each do the whole job. The variables are those that the launchers set."""

import os

import pytest
from conftest import ROBOTS, result, run

SWEEP = ["sweep", ROBOTS, "--samples", 9]


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_NTASKS": "4", "SLURM_STEP_ID": "0", "SLURM_PROCID": "0"},
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "3"},
        {"PMI_SIZE": "4", "PMI_RANK": "0"},
    ],
)
def test_a_launcher_that_mpi_does_not_know_is_refused(variables):
    said = run(*SWEEP, "--save-worst", "worst.csv", code=3, env=os.environ | variables).stderr
    assert "started 4 copies" in said and "PHLEET_ALONE=1" in said
    assert os.listdir() == []
    assert result(*SWEEP, env=os.environ | variables | {"PHLEET_ALONE": "1"})["sweeps"][0]["samples"] == 9


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},  # a batch script
        {"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1", "SLURM_STEP_ID": "2"},
        {"PMI_SIZE": "1"},
    ],
)
def test_one_copy_runs(variables):
    assert result(*SWEEP, env=os.environ | variables)["sweeps"][0]["samples"] == 9
