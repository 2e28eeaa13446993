"""`design`, and `compare` in a career."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from support import ON_THIS_MACHINE, ROOT, TINY_CAREER, refusal, run_json

from feedback_games.envs import InputError, make_rules
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train import compare, design, evaluate, solve, train
from feedback_games.train.designing.beliefs import distrusts_the_better
from feedback_games.train.designing.compare import _kinds
from feedback_games.train.designing.ladders import CHANCES, Ladder
from feedback_games.train.designing.screening import Screen
from feedback_games.train.designing.search import CLIMB, Search
from feedback_games.train.designing.space import Space
from feedback_games.train.designing.trials import TODAY, Jury
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.jobs import execute

ONE_SIDED = {"protocol": "ebay_one_sided"}
SMALL = {"memory": 2, "cost_levels": 3, "price_step": 0.1, "protocol.periods": 1}
# Every seller can cheat, and every sale is rated truly. So alpha is 0.1 and beta 1, and effort is worth 0.9.
DELLAROCAS = {"protocol": "honest", "bad_apples": 1, "cost_levels": 1, "highest_cost": 0.3, "patience": 0.9}
BOUND = 0.9 - 0.3 - 0.3 * 0.1 / (1 - 0.1)


def climbed(parameters, ladder, seed, goal=("welfare", 1), best_case=False, attacks=None):
    """One climb without a clock: its rule, and the figure by which that is judged."""
    space = Space.read({"vary": {"tiers": 6}, "attacks": attacks or {}}, parameters)
    jury = Jury(Workers(), Path(), Goal(*goal), best_case)
    found = execute(Search(space, jury, 0, {})._job(CLIMB, {}, ladder, seed)).result
    return space.under({}, Ladder(*found["ladder"])), min(jury.scores(jury.line("", {}, found["plays"])))


def test_any_genes_give_a_record_of_round_numbers_in_which_positives_never_harm():
    for seed in range(50):
        ladder = Ladder(seed % 5, 0.1, np.random.default_rng(seed).normal(0.4, 0.7, (5, 5)).tolist())
        tiers = make_rules("career", record=ladder.record()).params.record["tiers"]
        for name, tier in tiers.items():
            assert all(to > name for to in tier.get("positive", ()))
            assert all(to < name for to in tier.get("negative", ()))
            assert {*tier.get("positive", {}).values(), *tier.get("negative", {}).values()} <= {*CHANCES}
            assert tier.get("fee", 0) in (0, 0.02, 0.04, 0.06, 0.08, 0.1)


@pytest.mark.parametrize("attack", [{}, {"name_fee": 0.3, "fake_cost": 0.2}])
def test_the_quick_estimate_is_near_an_exact_equilibrium(attack):
    screen = Screen(ONE_SIDED | attack, Ladder.plain(3, 1, 0))
    for ladder in (Ladder.plain(3, 1, 0.2), Ladder.plain(3, 1, 0).plainer(2, 1, 0.4)):
        found = solve("career", parameters=ONE_SIDED | attack | {"record": ladder.record()}, all=True, seconds=1)
        estimate, names = screen.behaviour(ladder), ("welfare", "platform_revenue", "false_trades")
        assert min(max(abs(estimate[x] - own.behaviour[x]) for x in names) for own in found.equilibria) < 0.025


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_dellarocas_bound_and_does_not_pass_it(seed):
    """Two tiers suffice, and nothing does better, if the chance of falling leaves him just willing to work."""
    rule, surplus = climbed(DELLAROCAS, Ladder.plain(2, 1, 0), seed, ("seller_surplus", 1), best_case=True)
    assert surplus == pytest.approx(BOUND)
    assert len(rule["record"]["tiers"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_climb_closes_a_third_of_the_distance_to_the_first_best(seed):
    rule, welfare = climbed(ONE_SIDED, Ladder.plain(6, 3, 0.1), seed)
    assert solve("career", parameters=rule, minimise="welfare", seconds=3).behaviour["welfare"] > 0.478 + 0.072 / 3
    assert welfare > 0.478 + 0.072 / 3


@pytest.mark.slow
def test_a_rule_that_was_designed_against_free_names_bears_them_better():
    def under_attack(rule):
        return solve("career", parameters=rule | {"name_fee": 0}).behaviour["welfare"]

    careless, _ = climbed(ONE_SIDED, Ladder.plain(4, 2, 0.1), 0)
    careful, _ = climbed(ONE_SIDED, Ladder.plain(4, 0, 0.1), 0, attacks={"name_fee": 0})
    assert under_attack(careful) > max(under_attack(careless), under_attack(ONE_SIDED)) + 0.01


@pytest.mark.slow
def test_a_design_saves_a_rule_that_solve_and_train_take_and_it_resumes(jobs_here, capsys):
    Path("space.toml").write_text('[vary]\nprotocol = ["ebay_blind"]\ntiers = 3\n[attacks]\nname_fee = 0.5\n')
    market = [f"--set={key}={value}" for key, value in SMALL.items()]
    words = ["design", "space.toml", *market, "--seconds", 25, "--workers", 1, "--out", "<b>"]
    found = run_json(capsys, *words)
    winner, ranking = found["ranking"][0], found["ranking"]
    assert [line["worst"]["welfare"] for line in ranking] == pytest.approx(
        sorted((line["worst"]["welfare"] for line in ranking), reverse=True), abs=1e-3
    )
    assert winner["worst"]["welfare"] > found["today"]["worst"]["welfare"]
    others = {key: value for key, value in SMALL.items() if key != "memory"}
    solved = solve("career", parameters=others | {"rule": found["rule"]})
    assert solved.parameters == make_rules("career", **winner["parameters"]).params.model_dump(mode="json")
    assert winner["worst"]["welfare"] - 1e-6 <= solved.behaviour["welfare"] <= winner["best"]["welfare"] + 1e-6
    good, bad, buyers, platform = (
        found["gains"][x][1] for x in ("good apples", "bad apples", "buyers", "the platform")
    )
    assert 0.6 * good + 0.4 * bad + buyers + platform == pytest.approx(winner["cases"]["no attack"]["worst"]["welfare"])
    assert "<b>" not in Path(found["report"]).read_text()

    train("career", parameters={"rule": found["rule"]}, settings={"iterations": 2}, out="run")
    Path(found["rule"]).unlink()
    assert evaluate("run").parameters["record"] == winner["parameters"].get("record", "ratings")
    before = json.loads(Path("<b>/design.json").read_text())["found"]
    run_json(capsys, *words)
    assert all(own in json.loads(Path("<b>/design.json").read_text())["found"] for own in before)
    assert "another market" in refusal(capsys, *words, "--set", "accidents=0.2")


def test_where_nothing_is_better_it_says_to_keep_todays_rule(jobs_here):
    """With no bad apples nobody cheats, and a rebate only makes busy buyers rate."""
    found = design({"vary": {"rebate": 0.2}}, parameters=TINY_CAREER | ONE_SIDED | {"bad_apples": 0})
    assert found.ranking[0] == found.today == found.simplest
    assert "Keep today's rule" in str(found)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[vary]\ntiers = 500", "tiers can't be 500"),
        ("[vary]\nfee = 0.1", "needs tiers"),
        ("[vary]\ntiers = 3\nfee = 10", "no percentage"),
        ("[vary]\nbad_apples = [0]", "Unknown key under [vary]: 'bad_apples'"),
        ("[vary]\nrebate = []", "rebate has 0 values"),
        ("[vary]\nrebate = [0]", "nothing to choose"),
        ("[vary]\nrebate = [-1]", "rebate can't be -1"),
        ('[vary]\nprotocol = ["ebay_blnd"]', "protocol can't be"),
        (f"[vary]\nrebate = {[k / 100 for k in range(12)]}\nwithdrawal = {[1] * 9}", "108 mixes"),
        ("[attacks]\nbribe = [1, 2, 3]\nname_fee = [1, 2, 3]", "16 cases"),
        ("[attacks]\nbribes = 0.1", "Did you mean 'bribe'"),
        ('[attacks]\nbribe = "cheap"', "bribe can't be"),
        ('[vary]\nprotocol = ["honest"]', "can't choose honest raters"),
        ("[market]\naccidents = 0.2", "with --set"),
        ("", "neither [vary] nor [attacks]"),
        ("tiers = 4", "Unknown key 'tiers'"),
        ("format = 2", "reads 1"),
    ],
)
def test_an_impossible_or_oversized_space_is_refused_before_any_work(text, says, capsys):
    Path("space.toml").write_text(text)
    assert says in refusal(capsys, "design", "space.toml")
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("design --set memory=52", "design can search"),
        ("design --set stoning=0.1", "stoning has no effect"),
        ("design --maximise wellfare", "Did you mean 'welfare'"),
        ("design --seconds 1", "seconds can't be 1"),
        ("design --seeds 4", "Name the learner"),
        ("compare --game career --log x.csv", "needs no fit"),
        ("compare ebay_blind --learner ppo", "go with --game career"),
        ("compare ebay_one_sided,automatic=true --game career", "automatic has no effect"),
        ("compare ebay_blind --game career --set weights=true", "weights has no effect"),
        (f"solve career --set rule={ROOT}/examples/four_tiers.toml", "Give tiers as record=FILE"),
    ],
    ids=lambda words: words[:30],
)
def test_other_refusals(words, says, capsys):
    assert says in refusal(capsys, *words.split(" ", 3 if "rule=" in words else -1))


def test_a_whole_rule_is_no_record():
    Path("rule.toml").write_text('format = 1\nprotocol = "ebay_blind"\nrebate = 0.1')
    params = make_rules("career", rule="rule.toml", rebate=0.2).params
    assert (params.protocol, params.rebate) == ("ebay_blind", 0.2)
    with pytest.raises(InputError, match="has a protocol of its own"):
        make_rules("career", rule="rule.toml", protocol="ebay_classic")
    with pytest.raises(InputError, match="rule=FILE"):
        make_rules("career", record="rule.toml")


@pytest.mark.slow
def test_careers_are_ranked_by_their_worst_equilibrium_under_any_buyers(jobs_here):
    market = {"protocol.periods": 1, "memory": 1, "cost_levels": 3, "price_step": 0.1}
    names = ["ebay_one_sided,bribe=0.1", "ebay_one_sided"]
    found = compare(names, game="career", minimise="cheating", parameters=market, report="page.html")
    assert [line["rules"] for line in found.ranking] == names[::-1]
    for line in found.ranking:
        lazier = solve("career", parameters=line["parameters"] | {"protocol.busy": 0.7}, maximise="cheating", seconds=1)
        assert line["worst"]["cheating"] == pytest.approx(lazier.behaviour["cheating"], abs=1e-6)
        assert line["best"]["cheating"] <= solve("career", parameters=line["parameters"]).behaviour["cheating"] + 1e-6
    assert "Only the buyer rates." in Path("page.html").read_text()


@pytest.mark.parametrize(("start", "excused"), [("low", True), ("high", False)])
def test_distrust_of_a_record_that_nobody_has_is_excused_only_if_that_record_is_better(start, excused):
    def buyer(tier):
        return {"bid_0.55" if tier == start else "bid_0": 1}

    def seller(phase):
        return {"new_name" if phase == "preparing" else "cheat": 1}

    record = {"start": start, "tiers": {"low": {"positive": "high"}, "high": {"negative": "low"}}}
    given = {"protocol": "honest", "record": record, "name_fee": 0}
    found = evaluate("career", parameters=given, policies={"buyer": buyer, "seller": seller})
    assert found.status == "equilibrium"
    assert distrusts_the_better(found, make_rules("career", **given)) == excused


def test_an_unsolved_case_counts_against_a_new_rule_but_not_against_todays():
    jury = Jury(Workers(), Path(), Goal("welfare", 1))

    def line(name, *welfares):
        plays = ([{"status": "equilibrium", "behaviour": {"welfare": own}}] * bool(own) for own in welfares)
        return jury.line(name, {}, dict(enumerate(plays)))

    ranking = jury.ranked([line("bold", 0.6, None), line("safe", 0.4, 0.4), line(TODAY, 0.5, None)])
    assert [own["rules"] for own in ranking] == [TODAY, "safe", "bold"]


@pytest.mark.parametrize("protocols", [("ebay_classic", "ebay_one_sided"), ("ebay_one_sided", "ebay_classic")])
def test_a_kind_of_buyer_is_left_out_if_its_parameter_is_set_in_any_order_of_the_rules(protocols):
    rules = {name: {"protocol": name, "protocol.reciprocators": 0.2} for name in protocols}
    assert list(_kinds(rules["ebay_classic"], (), rules)) == [
        "buyers as given",
        "half as many buyers find time to rate",
    ]


def test_learners_count_only_once_they_have_settled():
    def play(status, welfare, **more):
        return {"status": status, "behaviour": {"welfare": welfare}, **more}

    plays = [play("equilibrium", 0.5), play("near", 0.4, learner="ppo"), play("not_equilibrium", 0.1, learner="ppo")]
    verdict = Jury(Workers(), Path(), Goal("welfare", 1)).verdict(plays)
    assert (verdict["worst"], verdict["best"]) == ({"welfare": 0.4}, {"welfare": 0.5})
    assert verdict["learners"] == {"ppo": {"low": 0.1, "median": 0.25, "high": 0.4, "seeds": 2, "settled": 1}}


@pytest.mark.slow
def test_worse_play_that_learners_settle_in_counts_against_a_rule(jobs_here):
    rule, market = str(ROOT / "results/design/many_cheats.toml"), STUDY["markets"]["many cheats"]
    (line,) = compare([rule], game="career", parameters=market, motives="default", learner="mmd", seeds=2).ranking
    learned = line["cases"]["default"]["learners"]["mmd"]
    assert (learned["settled"], learned["low"]) == (2, line["worst"]["welfare"])
    assert learned["high"] < line["best"]["welfare"] - 0.02


STUDY = json.loads((ROOT / "results/design.json").read_text("utf-8"))


def test_the_page_of_designed_rules_is_fresh_and_says_what_the_figures_bear_out():
    text, parts = (ROOT / "results/design.md").read_text("utf-8"), STUDY["parts"]
    assert text == runpy.run_path(str(ROOT / "docs/generate.py"))["refreshed"](text), "run: python docs/generate.py"
    best = [line["cases"]["no attack"]["best"]["seller_surplus"] for line in parts["design: dellarocas"]["ranking"]]
    assert best[0] == max(best) == pytest.approx(BOUND, abs=1e-6)
    for start, ratings in (("open", -1), ("withdrawal", 1)):
        found = parts[f"reform: {start} to one-sided"]
        signs = {"cheating": -1, "bad_trades_on_record": 1, "buyer_positive": -1, "feedback": ratings, "price": 1}
        assert all(sign * (end - found["before"][x]) > 0 for x, sign in signs.items() for end in found["after"][x])


@pytest.mark.parametrize("market", STUDY["markets"])
def test_todays_solver_gives_a_published_winners_welfare(market):
    rule = ROOT / f"results/design/{market.replace(' ', '_')}.toml"
    found = solve("career", parameters=STUDY["markets"][market] | {"rule": rule}).behaviour
    published = STUDY["parts"][f"proposals: {market}"]["designed"]
    assert published["worst"]["welfare"] - 1e-5 < found["welfare"] < published["best"]["welfare"] + 1e-5


@pytest.mark.slow
def test_it_runs_on_dask_and_learners_then_play_the_winner():
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_THIS_MACHINE) as cluster:
        given = {"parameters": SMALL | ONE_SIDED, "seconds": 20, "learner": "ppo", "seeds": 2, "workers": 1}
        found = design({"vary": {"tiers": 2, "fee": 0.1}}, scheduler=cluster.scheduler_address, **given)
    assert any(line["rules"] != TODAY and line["worst"] for line in found.ranking)
    assert found.ranking[0]["cases"]["no attack"]["learners"]["ppo"]["seeds"] == 2
