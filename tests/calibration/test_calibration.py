"""Fitting the rating game's motives."""

import json
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from simulated_logs import write_log
from support import ROOT, TINY_MARKET, afraid_but_for, refusal, run_json

from feedback_games.envs import RatingGame, make_rules
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.rating.named_motives import FEAR
from feedback_games.envs.rating.paper import ORDERED_1999, TABLE_1999
from feedback_games.train import calibrate, compare, evaluate, solve, sweep, train
from feedback_games.train.calibration.calibrate import UNTIMED

FREE = ("buyer_busy", "seller_reciprocators", "voice")
KNOWN = afraid_but_for(*FREE)
BRIEFLY = {"starts": 2, "protocols": ["ebay_blind"]}
# These give the data of 1999 too. Their buyers dislike giving a negative, whatever the answer.
RELUCTANT = {
    **{"buyer_gain": 0.63804, "seller_gain": 0.49934, "buyer_loss": 0.22646, "seller_loss": 0.53723, "cost": 0.059661},
    **{"busy_cost": 0.56224, "delay": 0.04253, "voice": 0.36286, "lie": 0.25953, "reciprocity": 0.50125},
    **{"reluctance": 0.37806, "buyer_satisfied": 0.80665, "seller_satisfied": 0.86836, "botched": 0.11474},
    **{"buyer_reciprocators": 0.27698, "seller_reciprocators": 0.55041, "buyer_busy": 0.84247, "seller_busy": 0.4827},
}
BUYERS = {"afraid": FEAR, "reluctant": RELUCTANT}


def test_the_ordered_table_adds_up_to_the_papers_figures():
    def total(**wanted):
        cells = (
            ({"first": first, first: sign, "seller" if first == "buyer" else "buyer": answer}, trades)
            for (first, sign, answer), trades in ORDERED_1999.items()
        )
        return sum(trades for cell, trades in cells if wanted.items() <= cell.items())

    kinds = ("negative", "positive", "none")
    assert [total(buyer=b, seller=s) for b in kinds for s in kinds][:8] == np.ravel(TABLE_1999)[:8].tolist()
    assert (total(first="buyer") / 36_233, total(first="seller") / 36_233) == pytest.approx((0.376, 0.328), abs=1e-3)
    complained = partial(total, first="buyer", buyer="negative")
    assert complained(seller="negative") / complained() == pytest.approx(0.194, abs=2e-3)


@pytest.mark.parametrize("kind", BUYERS)
def test_each_kind_of_buyer_gives_what_was_observed_within_two_standard_errors(kind):
    found = solve("ebay_classic", parameters=BUYERS[kind], noise=0.05).behaviour
    observed = {"buyer_rates": 0.517, "buyer_earlier": 0.376, "seller_earlier": 0.328}
    assert {name: found[name] for name in observed} == pytest.approx(observed, abs=0.005)
    assert found["negative_answered"] == pytest.approx(0.194, abs=0.067)
    assert found["rating_correlation"] == pytest.approx(0.68, abs=0.09)


def test_the_released_set_still_gives_ebays_table():
    found = solve("ebay_classic", parameters={"motives": "ebay_1999"}).behaviour
    assert (found["buyer_rates"], found["seller_rates"]) == pytest.approx((0.517, 0.606), abs=0.02)


def test_a_given_value_overrides_the_named_set_and_the_defaults_stay():
    params = make_rules("ebay_blind", motives="ebay_1999", voice=0.1, busy=0.2).params
    assert (params.voice, params.busy, params.buyer_busy) == (0.1, 0.2, None)
    assert params.seller_satisfied > 0.95 > make_rules("ebay_blind").params.seller_satisfied


@pytest.mark.slow
@pytest.mark.parametrize("kind", BUYERS)
def test_a_second_set_of_rules_picks_the_right_mode(kind):
    """The deadline is neither the rules of the first log nor those to predict.

    No log shows who was dissatisfied, so that share is given.
    """
    rules = ["ebay_classic", "ebay_deadline"]
    for seed, name in enumerate(rules):
        write_log(f"{name}.csv", name, BUYERS[kind], 30_000, seed)
    logs = [f"{name}.csv" for name in rules]
    known = {name: BUYERS[kind][name] for name in ("buyer_satisfied", "botched")} | {"periods": 3}
    options = {"trades": 30_000, "period_days": 1, "starts": 8, "protocols": ["ebay_blind"]}
    found = calibrate(log=logs, rules=rules, parameters=known, **options)
    blind = found.predictions["ebay_blind"]["complaint_stands"]
    for name in BUYERS:
        truth = solve("ebay_blind", parameters=BUYERS[name], noise=0.05).behaviour["complaint_stands"]
        assert (blind["low"] < truth < blind["high"]) == (name == kind)


@pytest.mark.parametrize(
    "rules", [pytest.param("ebay_classic", marks=pytest.mark.slow), f"{ROOT}/examples/positive_only.py:PositiveOnly"]
)
def test_motives_are_recovered_from_a_log_without_its_unrated_trades(rules, few_draws):
    write_log("log.csv", rules, FEAR, 40_000, 0)
    found = calibrate(log="log.csv", rules=rules, parameters=KNOWN, period_days=1, **BRIEFLY)
    assert found.fits_the_data
    for name, span in found.parameters.items():
        assert abs(span["best"] - FEAR[name]) < 1.5 * (span["high"] - span["low"]) < 0.2


@pytest.mark.slow
def test_a_guessed_period_that_misfits_is_dropped_and_a_given_one_is_kept(few_draws):
    write_log("log.csv", "ebay_classic", FEAR, 40_000, 0)
    guessed, given = (
        calibrate(log="log.csv", parameters=KNOWN, period_days=days, protocols=[]) for days in (None, 0.6)
    )
    assert (guessed.fits_the_data, guessed.log["period_days"], guessed.warnings[0]) == (True, None, UNTIMED)
    assert (given.fits_the_data, given.log["period_days"]) == (False, 0.6)
    for name, span in guessed.parameters.items():
        assert span["best"] == pytest.approx(FEAR[name], abs=1.5 * (span["high"] - span["low"]))


@cache
def classic_log():
    write_log("before.csv", "ebay_classic", FEAR, 20_000, 0)
    return Path("before.csv").read_bytes()


def two_logs(other, **changes):
    Path("before.csv").write_bytes(classic_log())
    write_log("trial.csv", other, FEAR | changes, 20_000, 1)
    return {"log": ["before.csv", "trial.csv"], "trades": 20_000, "period_days": 1, "starts": 2}


def test_a_log_that_is_held_out_is_forecast_and_has_no_part_in_the_fit(few_draws):
    options = two_logs("ebay_blind") | {"parameters": KNOWN, "protocols": []}
    found = calibrate(rules=["ebay_classic", "ebay_blind"], hold_out="trial.csv", **options)
    assert found.parameters == calibrate(**options | {"log": "before.csv"}).parameters
    truth = solve("ebay_blind", parameters=FEAR, noise=0.05).behaviour
    for name in ("buyer_rates", "seller_rates", "buyer_positive"):
        span = found.backtest[name]
        assert span["low"] < span["observed"] < span["high"]
        assert (span["best"], span["observed"]) == pytest.approx((truth[name], truth[name]), abs=0.02)


@pytest.mark.slow
def test_changes_are_from_the_first_rules_even_if_those_are_held_out_and_a_miss_is_a_warning():
    options = two_logs("ebay_one_sided", buyer_satisfied=0.5) | {"hold_out": "before.csv"}
    options["parameters"] = afraid_but_for(*FREE, "buyer_satisfied")
    rules = ["ebay_classic", "ebay_one_sided"]
    found = calibrate(rules=rules, protocols=rules, **options)
    assert list(found.changes) == ["ebay_one_sided"]
    assert "change from ebay_classic" in str(found)
    assert any("before.csv, which was held out, missed" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_misfit_in_the_second_log_counts(few_draws):
    options = two_logs("ebay_one_sided", buyer_satisfied=0.5) | {"parameters": afraid_but_for("seller_busy")}
    found = calibrate(rules=["ebay_classic", "ebay_one_sided"], protocols=[], **options)
    assert not found.fits_the_data
    assert found.fits[0].misfit > 2


@pytest.mark.slow
def test_a_reward_is_forecast_only_within_the_range_that_the_data_tried(jobs_here, few_draws):
    options = two_logs("ebay_one_sided", buyer_reward=25, money_value=0.03)
    options |= {"parameters": afraid_but_for("money_value", "voice"), "protocols": ["ebay_blind,buyer_reward=10"]}
    options |= {"rules": ["ebay_classic", "ebay_one_sided,buyer_reward=25"]}
    paid = calibrate(**options, save="fit.json")
    assert paid.money_value["best"] == pytest.approx(0.03, rel=0.05)
    assert compare(["ebay_one_sided,buyer_reward=10"], motives="fit.json:1").ranking
    for untried in ("ebay_blind,buyer_reward=26", "ebay_blind,rating_reward=10"):
        with pytest.raises(InputError, match="whom another reward draws in"):
            calibrate(**options | {"protocols": [untried]})
        with pytest.raises(InputError, match="whom another reward draws in"):
            compare([untried], motives="fit.json")
    with pytest.raises(InputError, match="pays the buyer 25 for a rating, but the fitted data paid 0"):
        calibrate(**options | {"protocols": []}, hold_out="trial.csv")


def test_a_rejected_fit_forecasts_nothing(few_draws):
    found = calibrate([5000, 0, 0, 0, 5000, 0, 0, 0, 10], parameters=KNOWN | {"periods": 2}, **BRIEFLY)
    assert "does not fit" in str(found)
    assert "ebay_blind" not in str(found) + json.dumps(found.to_json())


def test_complaints_are_unsure_until_satisfaction_is_given_and_timing_is_never_forecast(jobs_here, few_draws):
    """With all else held, the counts pin the share of satisfied buyers down, as a model's form can do wrongly."""
    write_log("log.csv", "ebay_deadline", FEAR, 20_000, 0)
    options = {"log": "log.csv", "rules": "ebay_deadline", "trades": 20_000, "period_days": 1, **BRIEFLY}
    given = calibrate(parameters=afraid_but_for("voice"), **options)
    fitted = calibrate(parameters=afraid_but_for("voice", "buyer_satisfied"), save="fit.json", **options)
    narrow, wide = (each.predictions["ebay_blind"]["complaint_stands"] for each in (given, fitted))
    assert narrow["high"] - narrow["low"] < 0.3 < 0.6 < wide["high"] - wide["low"]

    compared = compare(["ebay_blind"], motives="fit.json")
    (line,) = compared.ranking
    assert (line["low"], line["high"]) == pytest.approx((wide["low"], wide["high"]), abs=0.01)
    columns = Path(compared.table).read_text().partition("\n")[0].split(",")
    for names in (fitted.predictions, fitted.changes, fitted.fits[0].predictions, {"ebay_blind": columns}):
        assert "retaliation" in names["ebay_blind"]
        assert not re.search("period|minute|simultaneous|_first|earlier", " ".join(names["ebay_blind"]))


@pytest.mark.slow
def test_a_saved_fit_goes_wherever_motives_do(capsys, few_draws):
    known = [word for name, value in KNOWN.items() for word in ("--set", f"{name}={value}")]
    words = ("--counts", *np.ravel(TABLE_1999), "--starts", 8, "--steps", 30, "--protocol", "ebay_blind")
    found = run_json(capsys, "calibrate", *words, *known, "--save", "fit.json")
    assert {"observed", "fits", "predictions", "held_out"} <= found.keys()
    assert np.array(found["fits"][0]["table"]) == pytest.approx(np.array(found["observed"]), abs=0.01)
    blind = solve("ebay_blind", parameters={"motives": "fit.json"}, noise=found["noise"])
    assert blind.behaviour["buyer_rates"] == pytest.approx(found["predictions"]["ebay_blind"]["buyer_rates"]["best"])
    Path("grid.toml").write_text(
        'environments = "ebay_blind"\n[parameters]\nmotives = "fit.json:1"\n[solve]\nnoise = 0.05'
    )
    assert sweep("grid.toml").runs[0]["buyer_rates"] == pytest.approx(blind.behaviour["buyer_rates"])
    assert "has no mode 9" in refusal(capsys, "solve", "ebay_blind", "--set", "motives=fit.json:9")
    for name, key in (("ebay_blind", "motives"), ("market", "protocol.motives")):
        tiny = TINY_MARKET if name == "market" else {}
        train(name, parameters={key: "fit.json", **tiny}, out=name, settings={"iterations": 2, "batch": 500})
    Path("fit.json").unlink()
    assert evaluate("ebay_blind/").parameters["voice"] == found["fits"][0]["parameters"]["voice"]
    assert evaluate("market/", deviations=False).parameters["protocol_parameters"]["motives"] == "fitted"


def test_a_variant_that_isnt_linear_in_the_motives_is_refused():
    class Squared(RatingGame):
        def payoff(self, trade, side):
            return {reason: amount**2 for reason, amount in super().payoff(trade, side).items()}

    with pytest.raises(InputError, match="aren't linear"):
        calibrate(rules=Squared)
