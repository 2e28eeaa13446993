"""The published results answer today's claims, and the README says no more than they do."""

import copy
import json
import re

import pytest
from support import ROOT

from feedback_games.train.claims.definitions import load_claims, read_toml
from feedback_games.train.claims.findings import FIGURE, findings
from feedback_games.train.claims.report import pages
from feedback_games.train.sweeps.jobs import Job, Task
from feedback_games.train.sweeps.worker import execute

PUBLISHED = json.loads((ROOT / "results/claims.json").read_text("utf-8"))
CLAIMS = {claim["name"]: claim for claim in PUBLISHED["claims"]}
FINDINGS = read_toml("findings.toml")["findings"]


def ends(experiment, statistic):
    return PUBLISHED["experiments"][experiment]["ranges"][statistic]


def test_they_are_a_full_run_of_todays_claims():
    claim_set = load_claims()
    assert not PUBLISHED["failures"]
    assert not PUBLISHED["provenance"]["quick"]
    assert list(CLAIMS) == [claim.name for claim in claim_set.claims]
    for claim in claim_set.claims:
        assert claim.model_dump(exclude={"cases"}).items() <= CLAIMS[claim.name].items()
        for case, judged in zip(claim_set.cases(claim), CLAIMS[claim.name]["cases"], strict=True):
            assert case.model_dump(mode="json", exclude={"each"}).items() <= judged.items()
    assert pages(claim_set, PUBLISHED, {"any": {}})["README.md"] == (ROOT / "results/README.md").read_text("utf-8")


def test_the_readme_has_every_finding_and_no_figure_of_its_own():
    section = (ROOT / "README.md").read_text("utf-8").split("## Findings")[1].split("\n## ")[0]
    listed = findings(PUBLISHED, "results/")
    assert listed in section
    assert listed.count("[Details]") == len(FINDINGS)
    assert not re.search(r"\d", section.replace(listed, ""))
    for finding in FINDINGS:
        quoted = " ".join(CLAIMS[name]["says"] for name in finding["rests_on"]) + " 1999"
        assert all(number in quoted for number in re.findall(r"\d+(?:\.\d+)?%?", FIGURE.sub("", finding["says"])))


def test_a_finding_goes_when_its_verdict_changes():
    changed = copy.deepcopy(PUBLISHED)
    next(claim for claim in changed["claims"] if claim["name"] == "truth-is-best")["verdict"] = "holds"
    assert "Yang" in findings(PUBLISHED)
    assert "Yang" not in findings(changed)


@pytest.mark.parametrize("fit", ["ebay_1999_fear", "ebay_1999_reluctance"])
def test_the_findings_comparisons_hold_in_every_equilibrium(fit):
    assert ends(f"blind/{fit}", "complaint_stands")[0] > ends(f"classic/{fit}", "complaint_stands")[1]
    assert ends(f"blind_marketplace/{fit}", "cheating")[1] < ends(f"marketplace/{fit}", "cheating")[0]
    assert ends(f"one_sided/{fit}", "buyer_rates") == pytest.approx(ends(f"blind/{fit}", "buyer_rates"), abs=0.002)
    kept = ends(f"blind/{fit}", "buyer_rates")[0] / ends(f"classic/{fit}", "buyer_rates")[1]
    assert kept > 0.8 if fit == "ebay_1999_fear" else kept < 0.5


def test_so_do_their_exceptions():
    assert ends("blind_marketplace", "cheating")[1] > ends("marketplace", "cheating")[0]
    short, blind = (ends(f"{name}/ebay_1999_reluctance", "cheating") for name in ("short_stays", "blind_short_stays"))
    assert blind[0] > short[1]
    draws = CLAIMS["blind-more-complaints"]["cases"][-1]["draws"]
    assert draws["met"] < draws["solved"]
    assert (
        len(
            {
                case["outcome"]
                for case in CLAIMS["one-sided-informative"]["cases"]
                if case["motives"] == "ebay_1999_fear"
            }
        )
        == 2
    )
    learned = CLAIMS["rebates-raise-reporting"]["cases"][0]["learned"]
    assert learned["met"] == learned["seeds"]


@pytest.mark.parametrize("fit", ["ebay_1999_fear", "ebay_1999_reluctance"])
def test_todays_code_gives_the_published_figure(fit):
    found = execute(Job("ebay_blind", Task.SURVEY, 0, {"motives": fit}, {"noise": 0.05})).result["equilibria"]
    assert found[0]["behaviour"]["complaint_stands"] == pytest.approx(ends(f"blind/{fit}", "complaint_stands")[0])
