"""The published results answer today's claims, today's code still gives them, and the README says no more."""

import copy
import json
import random
import re
import runpy
from dataclasses import replace

import pytest
from support import ROOT

from feedback_games.train.claims.definitions import FIGURE, load_claims, read_toml
from feedback_games.train.claims.figures import DRAWINGS
from feedback_games.train.claims.plan import FULL, Plan, equilibria_of
from feedback_games.train.claims.report import findings, pages, with_figures
from feedback_games.train.claims.verdicts import HOLDS, judge
from feedback_games.train.sweeps.jobs import execute

CLAIM_SET = load_claims()
PUBLISHED = json.loads((ROOT / "results/claims.json").read_text("utf-8"))
CLAIMS = {claim["name"]: claim for claim in PUBLISHED["claims"]}
EXPERIMENTS = PUBLISHED["experiments"]
FINDINGS = read_toml("findings.toml")["findings"]


def test_they_are_a_full_run_of_todays_claims():
    assert not PUBLISHED["failures"]
    assert not PUBLISHED["provenance"]["quick"]
    assert list(CLAIMS) == [claim.name for claim in CLAIM_SET.claims]
    for claim in CLAIM_SET.claims:
        quoted = {key: with_figures(getattr(claim, key), EXPERIMENTS) for key in ("decided_by", "note")}
        assert (claim.model_dump(exclude={"cases"}) | quoted).items() <= CLAIMS[claim.name].items()
        for case, judged in zip(CLAIM_SET.cases(claim), CLAIMS[claim.name]["cases"], strict=True):
            assert case.model_dump(mode="json", exclude={"each"}).items() <= judged.items()
    for label, experiment in CLAIM_SET.experiments.items():
        stated = experiment.model_dump(include={"environment", "parameters", "policies", "motives"})
        assert stated.items() <= EXPERIMENTS[label].items()


def test_every_page_is_what_those_figures_give():
    for name, text in pages(PUBLISHED, whole=True).items():
        assert text == (ROOT / "results" / name).read_text("utf-8"), name
        assert "(not found)" not in text


@pytest.mark.parametrize("draw", DRAWINGS.values())
def test_each_figure_can_be_drawn_from_them(draw):
    assert all(axes.lines for axes in draw(EXPERIMENTS).axes)
    assert (ROOT / f"results/figures/{draw.__name__}.png").is_file()


def test_a_claim_that_doesnt_simply_hold_says_what_decides_it():
    assert [name for name, claim in CLAIMS.items() if claim["verdict"] != HOLDS and not claim["decided_by"]] == []


def test_the_readme_has_at_most_five_findings_and_no_figure_of_its_own():
    section = (ROOT / "README.md").read_text("utf-8").split("## Findings")[1].split("\n## ")[0]
    learned = runpy.run_path(str(ROOT / "studies/tactics_tables.py"))["TABLES"]["findings"]()
    designed = runpy.run_path(str(ROOT / "studies/design_tables.py"))["TABLES"]["finding"]()
    listed = findings(PUBLISHED, "results/")
    assert section.index(learned) < section.index(listed)
    assert listed.count("[Details]") == len(FINDINGS)
    assert section.count("\n- ") <= 5
    assert not re.search(r"\d", section.replace(listed, "").replace(learned, "").replace(designed, ""))
    for finding in FINDINGS:
        assert not re.search(r"\d", re.sub(r"1999|\(2006\)", "", FIGURE.sub("", finding["says"])))


def test_a_finding_goes_when_its_verdict_changes():
    changed = copy.deepcopy(PUBLISHED)
    next(claim for claim in changed["claims"] if claim["name"] == "identity-fee")["verdict"] = "holds"
    assert "errata" in findings(PUBLISHED)
    assert "errata" not in findings(changed)


def sample():
    """Two experiments of each game, with and without fitted motives.

    Where the exact solver's own answer has no trade, as it may under an entry fee, a search chose the published figure.
    """
    kinds = {}
    for label, found in EXPERIMENTS.items():
        trades = found["exact"] and found["exact"]["behaviour"].get("trade", 1) > 0.05
        if trades and not (found["motives"] == "default" and "entry_fee" in found["parameters"]):
            kinds.setdefault((found["environment"].partition("_")[0], found["motives"]), []).append(label)
    return [label for labels in kinds.values() for label in random.Random(0).sample(labels, min(len(labels), 2))]


@pytest.fixture(scope="module")
def plan():
    return Plan(CLAIM_SET, CLAIM_SET.claims, FULL, whole=True)


@pytest.mark.slow
@pytest.mark.parametrize("label", sample())
def test_todays_code_gives_the_solvers_published_equilibrium(label, plan):
    job = plan.surveys[label]
    if job.settings:
        job = replace(job, settings=job.settings | {"effort": 0})
    today, published = equilibria_of(job, {job.key: execute(job)})[0], EXPERIMENTS[label]["exact"]
    # The marketplace's solver stops near an equilibrium, so another machine's arithmetic shows more.
    tolerance = 0.02 if job.environment == "marketplace" else 0.002
    assert today["behaviour"] == pytest.approx(published["behaviour"], abs=tolerance)


@pytest.mark.slow
def test_todays_search_learners_and_draws_give_a_whole_published_claim():
    claim = next(claim for claim in CLAIM_SET.claims if claim.name == "blind-unbiased")
    plan = Plan(CLAIM_SET, [claim], replace(FULL, seeds=2), whole=False)
    outputs = {job.key: execute(job) for job in plan.jobs()}
    today, published = judge(CLAIM_SET, claim, plan.evidence(outputs), plan.drawn(outputs)), CLAIMS[claim.name]
    assert (today["verdict"], today["draws"]) == (published["verdict"], published["draws"])
    for new, old in zip(today["cases"], published["cases"], strict=True):
        assert new["range"] == pytest.approx(old["range"], abs=0.005)
        means = [[group["mean"] for group in case["learned"]["equilibria"]][:1] for case in (new, old)]
        assert means[0] == pytest.approx(means[1], abs=0.005)
