"""Verdicts are computed, and can fail."""

import json
from pathlib import Path

import pytest

from feedback_games.envs import listings, make_rules
from feedback_games.train import jobs, reproduce
from feedback_games.train.claims import FACTS, load_docket
from feedback_games.train.verdicts import CONDITIONAL, FAILS, HOLDS, INCONCLUSIVE, Evidence, facts, judge

DOCKET = load_docket()
CLAIMS = {claim.name: claim for claim in DOCKET.claims}


def result(value, gap=0.001):
    return {"relative_gap": gap, "nash_conv": gap, "behaviour": {"reporting": value}}


def test_every_claim_names_experiments_and_facts_that_exist():
    for name in DOCKET.all_experiments():
        make_rules(DOCKET.experiment(name).environment, **DOCKET.experiment(name).parameters)
    for claim in DOCKET.claims:
        assert set(DOCKET.needs(claim)) <= set(DOCKET.all_experiments())
        assert all(figure in facts() for case in claim.cases for name, figure in case.terms if name == FACTS)


@pytest.mark.parametrize(
    ("exact", "seeds", "verdict"),
    [
        (result(0), [result(0)] * 4, HOLDS),
        (result(1), [result(1)] * 4, FAILS),
        (result(0), [result(1)] * 4, CONDITIONAL),
        (None, [result(0), result(1)] * 2, CONDITIONAL),
        (result(0), [result(1, gap=0.2)] * 4, HOLDS),
        (result(0, gap=0.2), [result(0, gap=0.2)] * 4, INCONCLUSIVE),
        (None, [result(0), None, None, None], INCONCLUSIVE),
    ],
)
def test_only_converged_runs_support_a_verdict(exact, seeds, verdict):
    assert (
        judge(DOCKET, CLAIMS["costs-end-reports"], {"no_rebates": Evidence(exact, False, seeds)})["verdict"] == verdict
    )


def test_breaking_a_mechanism_changes_its_verdict(monkeypatch):
    def verdict():
        experiment = DOCKET.experiment("no_rebates")
        jobs._game.cache_clear()
        solved = jobs.execute(jobs.Job(experiment.environment, jobs.SOLVER, parameters=experiment.parameters)).result
        return judge(DOCKET, CLAIMS["costs-end-reports"], {"no_rebates": Evidence(solved)})["verdict"]

    assert verdict() == HOLDS
    monkeypatch.setattr(listings, "report_transfers", lambda offered, rebate, cost: (cost, 0.0))
    assert verdict() == FAILS


def test_one_claim_runs_alone_and_publishes_only_when_asked():
    trial = reproduce(["identity-fee", "buyers-rate"], workers=1)
    assert [(claim["verdict"], claim["conditions"]) for claim in trial.claims] == [
        (CONDITIONAL, ["fee = 0.2001"]),
        (FAILS, []),
    ]
    assert [path.name for path in Path().iterdir()] == ["runs"]
    reproduce(["identity-fee"], publish="results")
    assert json.loads(Path("results/claims.json").read_text())["claims"] == trial.claims[:1]
    assert "fee = 0.0858" in Path("results/README.md").read_text()
