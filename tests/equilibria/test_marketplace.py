"""The marketplace's exact check, against derivations and against simulation, and its solver."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_mean, cases, game, refusal, run_json
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from feedback_games.envs import InputError, RatingGame, TooLargeError
from feedback_games.envs.factory import without_idle
from feedback_games.envs.market.batched import run_episodes, seating
from feedback_games.envs.market.constants import VALUES
from feedback_games.envs.stages import NAMES
from feedback_games.train import evaluate, solve, sweep, train
from feedback_games.train.reporting import report
from feedback_games.train.scoring.market_parts import _lifetime_payoffs

SMALL = {"seller_memory": 3, "buyer_memory": 1}
COSTS = {"entry_fee": 0.05, "stoning": 0.1, "bad_apple_cost": 0.2}
CROWDED = SMALL | COSTS | {"seats": 10_000, "rounds": 70, "patience": 0.7}
APPEALS = f"{ROOT}/examples/appeals.py:Appeals"
COMPARED = ("cheating", "trade", "feedback", "bad_trades_on_record", "new_names", "welfare", "blank_records")
OF_PROTOCOLS = ("buyer_rates", "complaint_stands", "false_reports", "confessions", "reporting", "inflation")


def random_profile(mean_field, seed):
    chances = mean_field.softmax(np.random.default_rng(seed).normal(0, 1, mean_field.shape))
    return mean_field.profile(tables(mean_field, chances))  # so that the cells of one situation agree


def tables(mean_field, profile):
    return {side: mean_field.table(side, profile[part]) for side, part in mean_field.parts.items()}


def assert_simulation_agrees(played, profile, episodes=20):
    exact, seated = played.check(profile), seating(played.engine.seats, tables(played.analysis, profile))
    outcomes = [run_episodes(played.engine.world, seated, 1, seed) for seed in range(episodes)]
    for name in (*COMPARED, *(name for name in OF_PROTOCOLS if name in exact.behaviour)):
        assert_mean([played.rules.behaviour(outcome.events)[name] for outcome in outcomes], exact.behaviour[name])
    for side in played.engine.seats:
        assert_mean([_lifetime_payoffs(o, played.engine.seats, side)[0] for o in outcomes], exact.payoffs[f"{side}_0"])


@pytest.mark.parametrize(
    "protocol",
    cases(["ebay_blind"], slow=[*(name for name in NAMES if name != "ebay_blind"), APPEALS]),
    ids=lambda name: Path(name).name,
)
def test_ten_thousand_seats_play_as_the_check_says(protocol):
    short = {"protocol.periods": 1} if protocol == "ebay_detailed" else {}
    played = game("marketplace", **without_idle("marketplace", CROWDED | short | {"protocol": protocol}))
    assert_simulation_agrees(played, random_profile(played.analysis, 0))


@pytest.mark.slow
def test_they_do_so_at_a_solved_equilibrium():
    played = game("marketplace", protocol="ebay_blind", seats=10_000, rounds=800)
    assert_simulation_agrees(played, played.profile_of(solve(played.env)), episodes=6)


@pytest.mark.parametrize("side", cases(["buyer"], slow=["seller"]))
def test_a_few_best_responders_gain_what_the_check_says(side):
    played = game("marketplace", **CROWDED)
    mean_field, profile = played.analysis, random_profile(played.analysis, 1)
    population = mean_field.stationary(profile)[side == "buyer"]
    response, seats = mean_field.respond(population), played.engine._with_deviants(side, 0.01)
    strategies = tables(mean_field, profile) | {f"deviant_{side}": mean_field.table(side, response.strategy)}
    outcome = run_episodes(played.engine.world, seating(seats, strategies), 12, 0)
    gains = _lifetime_payoffs(outcome, seats, f"deviant_{side}") - _lifetime_payoffs(outcome, seats, side)
    assert gains.std() < response.gain / 5
    assert_mean(gains, response.gain)
    assert mean_field.losses(population, response).sum() == pytest.approx(response.gain)


class Discreet(RatingGame):
    class market_stage(RatingGame.market_stage):  # noqa: N801
        tells_seller = False


def test_a_stage_can_keep_from_the_seller_that_a_delivery_went_wrong():
    def spiteful(phase, went_wrong, cheated, legal):
        wish = "negative" if went_wrong or cheated else "wait"
        return {next(a for a in (wish, "enter", "keep_name", "cheat", "deliver") if a in legal): 1}

    policies = {"buyer": "truthful", "seller": spiteful}
    found = evaluate("marketplace", parameters=SMALL | {"protocol": Discreet}, policies=policies)
    assert found.exact
    assert found.behaviour["seller_rates"] == pytest.approx(found.behaviour["cheating"])
    assert found.behaviour["bad_trades"] > found.behaviour["cheating"] + 0.05
    assert "went_wrong" not in found.strategies["seller"].to_frame()


@pytest.mark.slow
def test_such_a_stage_plays_as_the_check_says():
    played = game("marketplace", protocol=Discreet, **CROWDED)
    assert_simulation_agrees(played, random_profile(played.analysis, 0))


@pytest.mark.parametrize(("name", "parameters"), [("market", {}), ("marketplace", SMALL | {"protocol.periods": 2})])
def test_a_protocols_own_statistics_are_kept(name, parameters):
    policies = {"buyer": "truthful", "seller": "imitator"}
    found = evaluate(name, parameters=parameters, policies=policies, episodes=2, deviations=False).behaviour
    assert (found["retaliation"], found["buyer_first"], found["complaint_stands"]) == pytest.approx((1, 1, 1))
    assert found["buyer_positive"] == pytest.approx(found["positive_share"])


def test_confess_counts_confessions_that_end_a_trade_early():
    policies = dict.fromkeys(("buyer", "seller"), "truthful")
    found = evaluate("marketplace", parameters=SMALL | {"protocol": "confess"}, policies=policies).behaviour
    assert (found["confessions"], found["false_reports"]) == pytest.approx((found["bad_trades"], 0))


@pytest.mark.parametrize(
    ("protocol", "possible"),
    [("ebay_one_sided", set()), (f"{ROOT}/examples/positive_only.py:PositiveOnly", {"positive"})],
    ids=["one_sided", "positive_only"],
)
def test_a_rating_that_cant_occur_has_no_worth(protocol, possible):
    found = evaluate("marketplace", parameters=SMALL | {"protocol": protocol})
    assert {
        sign for line in found.worth["buyer"] for sign in ("positive", "negative") if line[sign] is not None
    } == possible
    assert all(line["positive"] is None for line in found.worth["buyer"] if line["negatives"])
    assert found.behaviour["buyer_loss"] is None
    assert (found.behaviour["buyer_gain"] is not None, "good buyer" in report(found, full=True)) == (
        bool(possible),
    ) * 2
    assert all(line["negative"] is not None for line in found.worth["seller"])


def test_a_protocol_that_is_far_too_large_is_refused_before_it_is_walked(monkeypatch):
    monkeypatch.setattr(RatingGame, "step", lambda *_: pytest.fail("the rules were walked"))
    with pytest.raises(TooLargeError, match="limit for a market's protocol"):
        evaluate("marketplace", parameters={"protocol.periods": 1000})


def test_a_market_too_large_to_train_is_refused_before_its_spaces_are_made(monkeypatch):
    monkeypatch.setattr("gymnasium.spaces.Dict.__init__", lambda *_, **__: pytest.fail("a space was made"))
    with pytest.raises(TooLargeError, match="limit for training"):
        train("market", parameters={"buyers": 100_000})


def test_without_feedback_the_equilibrium_is_the_one_by_hand():
    found = solve("marketplace", parameters={"protocol": "none"})
    bought = [0.7 * 0.9 * value - 1 for value in VALUES if 0.7 * 0.9 * value > 1]
    margin = 0.95 - 0.7 * 0.5 - (0.85 * 0.05 + 0.15 * 0.7)
    assert found.behaviour["cheating"] == pytest.approx(0.3, abs=1e-3)
    assert found.payoffs["buyer_0"] == pytest.approx(sum(bought) / 6 / 0.02, rel=1e-3)
    assert found.payoffs["seller_0"] == pytest.approx((len(bought) / 6 * margin - 0.04) / 0.02, rel=1e-3)
    assert found.behaviour["seller_loss"] is None


@pytest.mark.slow
def test_a_bad_apple_who_finds_delivering_dear_cheats_though_every_rating_is_true():
    parameters = SMALL | {"protocol": "honest_sellers", "entry_fee": 0.5, "bad_apples": 0.1}
    cheap, dear = (solve("marketplace", parameters=parameters | {"bad_apple_cost": cost}) for cost in (0, 5))
    assert dear.relative_gap <= 0.005
    assert cheap.behaviour["bad_apple_cheating"] < 0.9 < 0.99 < dear.behaviour["bad_apple_cheating"]


def test_what_a_negative_costs_where_one_ends_all_custom():
    def trader(phase, seller_negatives):
        shopping = "pass" if seller_negatives else "buy"
        return {{"entering": "enter", "naming": "keep_name", "serving": "deliver"}.get(phase, shopping): 1}

    parameters = {"protocol": "honest_sellers", "seller_memory": 1, "listing_fee": 0, "trouble_cost": 0}
    found = evaluate("marketplace", parameters=parameters, policies={"buyer": trader, "seller": trader})
    in_good_standing = 0.45 / (1 - 0.98 * 0.9)
    blank, _, condemned = found.worth["seller"][:3]
    assert found.payoffs["seller_0"] == pytest.approx(in_good_standing)
    assert (blank["positive"], blank["negative"]) == pytest.approx((0, -0.98 * in_good_standing))
    assert condemned["positive"] == pytest.approx(0.98 * in_good_standing)
    assert found.behaviour["seller_loss"] == pytest.approx(0.98 * in_good_standing)
    assert found.behaviour["trade"] == pytest.approx(0.02 / (1 - 0.98 * 0.9))
    assert "very many traders" in str(found).replace("\n", " ")


def test_everyone_delivering_to_all_who_are_worth_it_is_the_first_best():
    def trader(phase):
        return {{"entering": "enter", "naming": "keep_name", "serving": "deliver", "shopping": "buy"}[phase]: 1}

    parameters = {"protocol": "none", "deadbeat_trouble": 0.3}
    found = evaluate("marketplace", parameters=parameters, policies={"buyer": trader, "seller": trader})
    assert found.behaviour["efficiency"] == pytest.approx(1)


@pytest.mark.parametrize(("protocol", "fee"), cases([("ebay_one_sided", 3)], slow=[("ebay_blind", 0), ("rebate", 1)]))
def test_solve_reaches_its_tolerance_with_trade(protocol, fee, capsys):
    sets = [f"--set={key}={value}" for key, value in (SMALL | {"protocol": protocol, "entry_fee": fee}).items()]
    found = run_json(capsys, "solve", "marketplace", *sets, "--save", "found.json")
    assert found["relative_gap"] <= 0.005
    assert found["behaviour"]["trade"] > 0.3
    again = run_json(capsys, "solve", "marketplace", *sets, "--start", "found.json")
    assert again["start"]["stayed"]
    assert again["payoffs"] == pytest.approx(found["payoffs"])


@pytest.mark.slow
def test_a_search_finds_trade_and_its_absence(passes_a_second):
    passes_a_second(20)
    parameters = SMALL | {"protocol": "honest_sellers"}
    found = solve("marketplace", parameters=parameters, all=True, seconds=20)
    assert found.ranges["trade"][0] < 0.01 < 0.5 < found.ranges["trade"][1]
    assert max(entry.relative_gap for entry in found.equilibria) <= 0.005
    assert "gap 0." in str(found)
    assert solve("marketplace", parameters=parameters, minimise="trade", seconds=20).behaviour["trade"] < 0.01


def test_noisy_buyers_follow_the_logit_formula():
    found = solve("marketplace", parameters=SMALL | {"protocol": "none", "bad_apples": 0}, noise=0.1)
    assert found.residual < 1e-6
    selling = found.strategies["seller"].to_frame().query("phase == 'serving'").sort_values("visits").iloc[-1]
    for _, line in found.strategies["buyer"].to_frame().query("visits > 0.01").iterrows():
        assert np.log(line["buy"] / line["pass"]) * 0.1 == pytest.approx(
            selling["deliver"] * (0.9 * line["value"] - 1), abs=1e-5
        )


@pytest.mark.slow
def test_fitted_traders_reach_their_logit_equilibrium():
    found = solve(
        "marketplace", parameters={"protocol": "ebay_blind", "protocol.motives": "ebay_1999_fear"}, noise=0.01
    )
    assert found.residual < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_learners_find_trade_near_an_equilibrium(seed):
    found = train("marketplace", parameters=SMALL | {"protocol": "ebay_one_sided"}, seed=seed)
    assert found.relative_gap < 0.05
    assert found.behaviour["trade"] > 0.5


def test_a_sweep_solves_it(jobs_here):
    grid = "environments = 'marketplace'\n[parameters]\nprotocol = 'none'\nseller_memory = 1\n[solve]"
    Path("grid.toml").write_text(grid, "utf-8")
    (line,) = sweep("grid.toml", workers=1).runs
    assert (line["equilibrium"], line["cheating"]) == ("1", pytest.approx(0.3, abs=1e-3))


@pytest.mark.slow
def test_training_logs_the_exact_gap():
    parameters = SMALL | {"protocol": "none"}
    found = train("marketplace", parameters=parameters, settings={"iterations": 40, "batch": 30_000}, out="run")
    events = EventAccumulator(str(next(Path("run/tensorboard").rglob("events*")).parent)).Reload()
    gaps = [point.value for point in events.Scalars("gap/relative_gap")]
    assert gaps[-1] == pytest.approx(found.relative_gap, rel=1e-4)
    assert gaps[-1] < gaps[0] / 5
    assert evaluate("run").relative_gap == pytest.approx(found.relative_gap, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("market", ["market", "marketplace"])
def test_a_variant_of_the_rating_game_needs_nothing_more(market):
    def buyers_seen(protocol):
        played = game(market, protocol=protocol, rounds=40)
        return played.strategies({})["buyer"]

    for protocol, spoilt in (("ebay_classic", True), (f"{ROOT}/examples/positive_only.py:PositiveOnly", False)):
        situations, _, visits = buyers_seen(protocol)
        views = [situations.view(row) for row in np.flatnonzero(visits > 1e-9)]
        assert any(view.get("buyer_negatives") or view.get("buyer_problems") for view in views) == spoilt


def test_a_run_notices_that_its_protocol_changed():
    Path("mine.py").write_text(source := (ROOT / "examples/appeals.py").read_text("utf-8"), "utf-8")
    before = game("marketplace", protocol="mine.py:Appeals").fingerprints({})
    Path("other.py").write_text(source.replace("sellers_mark=step.state.mark", "sellers_mark=1"), "utf-8")
    assert game("marketplace", protocol="other.py:Appeals").fingerprints({}) != before


def test_a_trader_who_forgets_what_matters_gets_no_exact_check():
    source = (ROOT / "examples/appeals.py").read_text("utf-8")
    # The buyer rates again after an appeal, and can't tell that from the first time.
    source = source.replace("turn=CHANCE, appealed", 'turn="buyer_0", appealed').replace(
        'if move == "praise" else', 'if move == "praise" or state.appealed else'
    )
    Path("mine.py").write_text(source, "utf-8")
    parameters = SMALL | {"protocol": "mine.py:Appeals", "seats": 10, "rounds": 20}
    assert not evaluate("marketplace", parameters=parameters, deviations=False).exact
    with pytest.raises(InputError, match="forgets"):
        solve("marketplace", parameters=parameters)


def test_what_is_too_large_or_no_stage_is_refused(capsys):
    with pytest.raises(TooLargeError, match="shorter records"):
        evaluate("marketplace", parameters={"seller_memory": 30, "buyer_memory": 30})
    with pytest.raises(TooLargeError, match="Lower seller_memory"):
        solve("marketplace", parameters={"protocol": "none", "seller_memory": 20})
    audit = f"protocol={ROOT}/examples/new_protocol.py:Audit"
    assert "market_stage" in refusal(capsys, "solve", "marketplace", "--set", audit)


@pytest.mark.parametrize("prefers_negatives", [False, True])
def test_a_rating_of_perverse_worth_is_warned_of(prefers_negatives):
    def buyer(seen):
        if seen.phase == "shopping":
            return {
                "buy" if not seen.seller_positives or bool(seen.seller_negatives) == prefers_negatives else "pass": 1
            }
        return {"positive" if seen.satisfied else "negative": 1}

    def seller(seen):
        return {next(action for action in ("enter", "keep_name", "deliver") if action in seen.legal): 1}

    small = {"protocol": "ebay_one_sided", "seller_memory": 3, "buyer_memory": 1, "accidents": 0.3}
    found = evaluate("marketplace", parameters=small, policies={"buyer": buyer, "seller": seller})
    assert (found.behaviour["seller_loss"] < 0) == prefers_negatives
    assert any("a negative helps a seller" in warning for warning in found.warnings) == prefers_negatives


@pytest.mark.slow
def test_under_stoning_shoppers_prefer_a_seller_with_a_negative_though_the_average_hides_it():
    found = solve("marketplace", parameters={"stoning": 1})
    shopping = found.strategies["buyer"].to_frame().query("phase == 'shopping'")
    stained, clean = (shopping.query(f"seller_positives == {6 - n} and seller_negatives == {n}") for n in (1, 0))
    assert np.average(stained.buy, weights=stained.visits) > np.average(clean.buy, weights=clean.visits) + 0.2
    assert found.behaviour["seller_loss"] > 0
    assert "a negative helps a seller at records" in found.warnings[0]
