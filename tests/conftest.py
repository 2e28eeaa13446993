import sys

import pytest
from sharing import shared_work  # noqa: F401

from feedback_games.envs.core import file_reads
from feedback_games.train.sweeps import dispatch
from feedback_games.train.sweeps.jobs import UNCHANGED, execute


@pytest.fixture
def jobs_here(monkeypatch):
    """Do the jobs of a sweep or a comparison in this process, which spares a worker's start. Gives those done."""
    done = []

    def here(jobs, *_):
        for job in jobs:
            output = execute(job)
            done.extend([job] * (output != UNCHANGED))
            yield job, output

    monkeypatch.setattr(dispatch, "on_processes", here)
    return done


@pytest.fixture
def few_draws(monkeypatch):
    """Most of a small fit's time goes into its draws from the posterior, and into their forecasts."""
    monkeypatch.setattr("feedback_games.train.calibration.estimation.posterior.DRAWS", 12)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file_reads.forget_reads([*file_reads._read])  # or a shared test module would answer for another test's files
    monkeypatch.setattr(sys, "path", [*sys.path])  # or one test would import the files of another
