"""Verdicts are computed, and can fail."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from feedback_games.envs import make_rules
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.rebate import rules as rebate_rules
from feedback_games.train import evaluate, reproduce
from feedback_games.train.claims.definitions import FACTS, FIGURE, TRADERS, Case, load_claims, located
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.claims.report import with_figures
from feedback_games.train.claims.verdicts import (
    CONDITIONAL,
    FAILS,
    HOLDS,
    INCONCLUSIVE,
    NOISE,
    OTHER_REASON,
    Evidence,
    judge,
)
from feedback_games.train.runs.migration import with_status
from feedback_games.train.scoring.status import settled
from feedback_games.train.sweeps import jobs
from feedback_games.train.sweeps.tasks import EXPERIMENT

CLAIM_SET = load_claims()
CLAIMS = {claim.name: claim for claim in CLAIM_SET.claims}


def result(value, gap=0.001, payoff=0, **more):
    figures = {"relative_gap": gap, "nash_conv": gap, "behaviour": {"x": value, **more}}
    return figures | {"payoffs": {"buyer_0": payoff}, "run": {"decisions": 1000}}


def judged(kind, evidence, drawn=None, more=(), **case):
    claim = CLAIMS["lemons"].model_copy(update={"kind": kind, "cases": [Case(**case), *more]})
    return judge(CLAIM_SET, claim, evidence, drawn or {})


def for_all_traders(name, evidence):
    return {CLAIM_SET.label(name, motives): evidence for motives in TRADERS}


def test_every_claim_names_figures_that_exist():
    for claim in CLAIM_SET.claims:
        for case in CLAIM_SET.cases(claim):
            for name, figures in case.terms.items():
                experiment = CLAIM_SET.experiments.get(name)
                known = (
                    facts()
                    if name == FACTS
                    else make_rules(located(experiment.environment), **experiment.parameters).statistics
                )
                named = figures if name == FACTS else (*figures, *case.among)
                plain = {figure.removeprefix("moved.").removeprefix("answered.") for figure in named}
                assert {figure for figure in plain if "." not in figure} <= {*known, "nash_conv", "cheated_shoppers"}, (
                    claim.name
                )


@pytest.mark.parametrize(
    ("values", "over", "theorem", "behaviour"),
    [
        ([0, 0.1], "all", HOLDS, HOLDS),
        ([0, 1], "all", FAILS, CONDITIONAL),
        ([1, 0], "some", HOLDS, HOLDS),
        ([1], "some", FAILS, FAILS),
        ([None], "all", INCONCLUSIVE, INCONCLUSIVE),
        ([], "some", INCONCLUSIVE, INCONCLUSIVE),
    ],
)
def test_a_claim_is_judged_over_all_equilibria_or_some(values, over, theorem, behaviour):
    evidence = {"confess": Evidence(list(map(result, values)))}
    for kind, verdict in (("theorem", theorem), ("behaviour", behaviour)):
        assert judged(kind, evidence, measure="confess:x", below=0.5, over=over)["verdict"] == verdict


def test_two_games_are_compared_in_every_pairing():
    evidence = {"confess": Evidence([result(5), result(3)]), "expectation": Evidence([result(1), result(4)])}
    (case,) = judged("theorem", evidence, measure="confess:x - expectation:x", above=0)["cases"]
    assert (case["exact"], case["range"]) == (4, [-1, 4])


@pytest.mark.parametrize("condition", [{"undominated": True}, {"among": {"x": (0, 0.9)}}])
def test_only_equilibria_that_meet_the_papers_conditions_count(condition):
    evidence = {"confess": Evidence([result(1, payoff=1), result(0, payoff=2)])}
    assert judged("theorem", evidence, measure="confess:x", below=0.5, **condition)["verdict"] == HOLDS


@pytest.mark.parametrize(
    ("values", "met", "verdict"),
    [((0, 0, 0), 9, HOLDS), ((0, 0, 0), 5, CONDITIONAL), ((0, 1, 0), 10, CONDITIONAL), ((1, 1, 1), 10, FAILS)],
)
def test_behaviour_must_hold_across_motives(values, met, verdict):
    evidence = {CLAIM_SET.label("blind", m): Evidence([result(x)]) for m, x in zip(TRADERS, values, strict=True)}
    drawn = {"random": {"blind": [Evidence([result(draw >= met)]) for draw in range(10)]}}
    assert judged("behaviour", evidence, drawn, measure="blind:x", below=0.5)["verdict"] == verdict


@pytest.mark.parametrize(("reason", "verdict"), [(1, HOLDS), (0, OTHER_REASON)])
def test_a_verdict_checks_the_mechanism(reason, verdict):
    evidence, because = (
        for_all_traders("blind", Evidence([result(0, y=reason)])),
        Case(measure="blind:y", above=0.5, mechanism=True),
    )
    assert judged("behaviour", evidence, more=[because], measure="blind:x", below=0.5)["verdict"] == verdict


@pytest.mark.parametrize(("loss", "verdict"), [(0.3, CONDITIONAL), (-0.3, OTHER_REASON)])
def test_an_equilibrium_where_negatives_help_supports_no_claim(loss, verdict):
    evidence = for_all_traders("stoning", Evidence([result(0, seller_loss=loss), result(1, seller_loss=0.3)]))
    assert judged("behaviour", evidence, measure="stoning:x", below=0.5)["verdict"] == verdict


def test_an_effect_that_goes_with_the_noise_is_none():
    noisy = Evidence([result(0)], quieter=[result(1)])
    found = judged(
        "behaviour", for_all_traders("blind", noisy), {"ebay_1999": {"blind": [noisy]}}, measure="blind:x", below=0.5
    )
    assert (found["verdict"], found["cases"][0]["outcome"]) == (FAILS, NOISE)
    assert found["draws"] == {"ebay_1999": {"solved": 1, "met": 0}}


def test_every_claim_on_behaviour_has_a_mechanism_unless_we_built_it_in():
    without = [c.name for c in CLAIM_SET.claims if c.kind == "behaviour" and not any(x.mechanism for x in c.cases)]
    assert [name for name in without if not CLAIMS[name].built_in] == ["confess-collapses"]  # which names no reason


@pytest.mark.parametrize("claim", CLAIM_SET.claims, ids=lambda claim: claim.name)
def test_no_figure_in_a_note_is_typed(claim):
    """A number there is the paper's own, a part of the paper, a year, or a parameter of the experiments."""
    text = FIGURE.sub("", f"{claim.decided_by} {claim.note}")
    text = re.sub(
        r"(?i)(equations?|sections?|tables?|lemma|theorem|proposition) [\d.]+( (and|to) \d+)?|\b(19|20)\d\d\b|μ0|-v1",
        "",
        text,
    )
    given = f"{claim.says} {claim.paper} {[CLAIM_SET.experiments[name].parameters for name in CLAIM_SET.needs(claim)]}"
    assert set(re.findall(r"\d+(?:\.\d+)?", text)) <= set(re.findall(r"\d+(?:\.\d+)?", given))


def test_a_note_quotes_ranges_and_closed_forms():
    experiments = {"a@1": {"ranges": {"x": [0.034, 0.034], "y": [-0.281, 421.7]}, "exact": {"theory": {"z": 0.5}}}}
    quoted = with_figures("{a@1:x%}, {a@1:y}, {a@1:theory.z%}, {facts:rankings}", experiments)
    assert quoted == "3.4%, \N{MINUS SIGN}0.28 to 422, 50%, 3"


def test_learners_that_settled_are_reported_and_have_no_say():
    seeds = [result(0), result(1), result(1), result(0, gap=0.2), None]
    found = judged("theorem", {"confess": Evidence([result(0)], seeds)}, measure="confess:x", below=0.5)
    learned = found["cases"][0]["learned"]
    assert (found["verdict"], learned["converged"], learned["met"]) == (HOLDS, 3, 1)
    assert [(group["seeds"], group["mean"]) for group in learned["equilibria"]] == [(2, 1), (1, 0)]


def test_one_kind_of_report_tells_a_buyer_who_cannot_see_the_sellers_age():
    rng = np.random.default_rng(0)
    good, ages = rng.random(400_000) < 0.6, rng.geometric(0.1, 400_000) - 1
    praise, quality = rng.binomial(ages, np.where(good, 0.9, 0.4)), np.where(good, 0.9, 0.4)
    prices = (np.bincount(praise, quality) / np.maximum(np.bincount(praise), 1))[praise]
    assert facts()["premium_from_praise"] == pytest.approx(prices[good].mean() - prices[~good].mean(), abs=0.001)


def test_the_equilibrium_that_passes_the_commitment_bound_pays_what_we_derive():
    phased, signal = CLAIM_SET.experiments["phased"], 15.8 / 117.6
    policies = {role: located(spec) for role, spec in phased.policies.items()}
    found = evaluate(located(phased.environment), parameters=phased.parameters, policies=policies)
    confirmed = 0.74 * (1 + signal * 0.95**4 / 0.05)  # each such lie gains him 7, and a disputed one costs him 26
    assert found.payoffs["seller_0"] == pytest.approx(165 / 0.05 + 7 * confirmed - 26 * 0.26)
    assert found.behaviour["false_reports"] == pytest.approx(0.05 * confirmed)
    assert found.nash_conv < 1e-9
    assert found.behaviour["total_social_loss"] == pytest.approx(161 * (confirmed + 0.26))
    assert found.behaviour["late_false_reports"] == pytest.approx(signal)
    assert facts()["least_dominating_loss"] == pytest.approx(161 * (found.payoffs["seller_0"] - 165 / 0.05) / 7)
    hers = evaluate(
        located(phased.environment), parameters=phased.parameters | {"seller_discount": 0.7}, policies=policies
    )
    assert hers.behaviour["later_false_reports"] == pytest.approx(0.74 * signal * 0.7**3)


def test_a_run_that_nothing_checked_has_not_converged():
    assert not settled(with_status({"relative_gap": None, "intervals": {"episodes": 3}, "gains": None, "payoffs": {}}))


def test_breaking_a_mechanism_changes_its_verdict(monkeypatch):
    # Kept tables would hide the patch here, and pass it on to other tests.
    monkeypatch.setattr("feedback_games.train.scoring.selection.build_tables", build_tables)
    monkeypatch.setattr(jobs, "_opened", jobs._opened.__wrapped__)

    def verdict():
        found = jobs.execute(jobs.Job("rebate", EXPERIMENT, parameters={"rebates": False})).result["results"]
        return judge(CLAIM_SET, CLAIMS["costs-end-reports"], {"no_rebates": Evidence(found)}, {})["verdict"]

    assert verdict() == HOLDS
    monkeypatch.setattr(rebate_rules, "report_transfers", lambda offered, rebate, cost: (cost, 0.0))
    assert verdict() == FAILS


def test_a_quick_report_of_one_claim_says_so_and_stands_alone(jobs_here):
    folder = Path(reproduce(["bounded-social-loss"], quick=True).folder)
    assert all("not for citing" in page.read_text("utf-8") for page in folder.glob("*.md"))
    assert "#commitment-bound-always" not in (folder / "jurca.md").read_text("utf-8")
    assert "loses 422" in " ".join((folder / "errata.md").read_text("utf-8").split())


def test_one_claim_runs_alone_and_publishes_only_when_asked():
    trial = reproduce(["identity-fee", "buyers-rate"], workers=1)
    assert [(claim["verdict"], claim["conditions"]) for claim in trial.claims] == [
        (FAILS, ["fee = 0.2001"]),
        (FAILS, []),
    ]
    assert [path.name for path in Path().iterdir()] == ["runs"]
    reproduce(["identity-fee"], publish="results")
    assert json.loads(Path("results/claims.json").read_text())["claims"] == json.loads(json.dumps(trial.claims[:1]))
    assert "fee = 0.0858" in Path("results/li.md").read_text()
