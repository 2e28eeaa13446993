import sys

import pytest

from feedback_games.train.sweeps import dispatch


@pytest.fixture
def jobs_here(monkeypatch):
    """Do the jobs of a sweep or a comparison in this process, which spares a worker's start. Gives those done."""
    done = []
    monkeypatch.setattr(
        dispatch, "_on_processes", lambda jobs, _: (done.append(job) or (job, dispatch.execute(job)) for job in jobs)
    )
    return done


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # or one test would import the files of another
