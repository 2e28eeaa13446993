"""Verdicts are computed, and can fail."""

import json
from pathlib import Path

import pytest

from feedback_games.envs import make_rules
from feedback_games.envs.rebate import base
from feedback_games.train import reproduce
from feedback_games.train.claims.definitions import FACTS, Case, load_claims
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.claims.verdicts import CONDITIONAL, FAILS, HOLDS, INCONCLUSIVE, Evidence, judge
from feedback_games.train.sweeps import jobs
from feedback_games.train.sweeps.across_seeds import converged

DOCKET = load_claims()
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


@pytest.mark.parametrize(
    ("values", "exploratory", "verdict"),
    [
        ((0, 1), False, CONDITIONAL),
        ((0, None), False, INCONCLUSIVE),
        ((1, None), False, INCONCLUSIVE),
        ((1, 0), True, FAILS),
    ],
)
def test_cases_add_up_to_a_verdict(values, exploratory, verdict):
    cases = [Case(measure="a:reporting", below=0.5), Case(measure="b:reporting", below=0.5, exploratory=exploratory)]
    evidence = {name: Evidence(None if v is None else result(v)) for name, v in zip("ab", values, strict=True)}
    assert judge(DOCKET, CLAIMS["lemons"].model_copy(update={"cases": cases}), evidence)["verdict"] == verdict


def test_a_run_that_nothing_checked_has_not_converged():
    assert not converged({"relative_gap": None, "intervals": {"episodes": 3}})


def test_breaking_a_mechanism_changes_its_verdict(monkeypatch):
    def verdict():
        experiment = DOCKET.experiment("no_rebates")
        jobs._game.cache_clear()
        solved = jobs.execute(jobs.Job(experiment.environment, jobs.SOLVER, parameters=experiment.parameters)).result
        return judge(DOCKET, CLAIMS["costs-end-reports"], {"no_rebates": Evidence(solved)})["verdict"]

    assert verdict() == HOLDS
    monkeypatch.setattr(base, "report_transfers", lambda offered, rebate, cost: (cost, 0.0))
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
