"""The ranking of rules, against cases worked by hand."""

import csv
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from support import ROOT, afraid_but_for, edit, refusal, run_json, write_fit

from feedback_games.envs import InputError
from feedback_games.envs.rating.saved_fit import BY_CHANCE
from feedback_games.train import calibrate, compare, solve
from feedback_games.train.calibration.comparison.draws import DRAWS, Draw, draws_of
from feedback_games.train.calibration.comparison.ranking import BETTER, SAME, UNDECIDED, Ranking
from feedback_games.train.figures.comparison import ranges_figure

AFRAID = "ebay_1999_fear"


def ranked(values, sign):
    """From each candidate's outcomes, by draw and equilibrium."""
    found = {name: [[{"outcome": x} for x in own] for own in by_draw] for name, by_draw in values.items()}
    ranking = Ranking(found, [Draw("named", None) for _ in next(iter(found.values()))], "outcome", sign)
    return ranking.lines, ranking.pairs


@pytest.mark.parametrize(
    ("other", "verdict"),
    [
        ([[0.1]] * 10, BETTER),
        ([[0.1]] * 9 + [[0.9]], BETTER),
        ([[0.1]] * 8 + [[0.6]] * 2, UNDECIDED),
        ([[0.1, 0.6]] * 10, UNDECIDED),
        ([[0.1]] * 8 + [[]] * 2, UNDECIDED),
        ([[0.495]] * 10, SAME),
    ],
)
def test_one_is_ahead_only_across_draws_and_equilibria(other, verdict):
    lines, (pair,) = ranked({"other": other, "one": [[0.5]] * 10}, 1)
    assert (pair["first"], pair["verdict"]) == ("one", verdict)
    assert lines[0]["ahead_of"] == ["other"] * (verdict == BETTER)


def test_less_may_be_better():
    lines, _ = ranked({"a": [[0.5]], "b": [[0.1, 0.2]]}, -1)
    assert [(line["rules"], line["low"], line["high"], line["ahead_of"]) for line in lines] == [
        ("b", 0.1, 0.2, ["a"]),
        ("a", 0.5, 0.5, []),
    ]


@pytest.mark.slow
def test_own_rules_are_ranked_among_ours(capsys):
    own = f"{ROOT}/examples/positive_only.py:PositiveOnly"
    flags = ("--motives", AFRAID)
    found = run_json(
        capsys, "compare", "ebay_classic", "ebay_blind", own, "ebay_blind,mandatory=true", *flags, "--workers", 1
    )
    lines = {line["rules"]: line for line in found["ranking"]}
    blind = solve("ebay_blind", parameters={"motives": AFRAID}, noise=0.05).behaviour["complaint_stands"]
    assert lines["ebay_blind"]["high"] == pytest.approx(blind)
    assert found["ranking"][0]["rules"] == "ebay_blind,mandatory=true"
    assert found["observed"]["high"] < 0.03 < lines["ebay_classic"]["high"], "it is ranked by all its equilibria"
    assert Path(found["picture"]).stat().st_size > 0
    assert {line["rules"] for line in csv.DictReader(Path(found["table"]).read_text().splitlines())} == lines.keys()
    with pytest.raises(InputError, match="never overwritten"):
        compare(["ebay_blind"], motives="default", out=Path(found["table"]).parent)


@pytest.mark.parametrize(("motives", "noise"), [("default", None), ("ebay_1999", None), ("ebay_1999_fear", 0.05)])
def test_named_motives_play_at_the_noise_of_their_fit(motives, noise, jobs_here):
    (line,) = compare(["ebay_one_sided"], motives=motives, maximise="buyer_rates").ranking
    solved = solve("ebay_one_sided", parameters={"motives": motives}, noise=noise)
    assert line["mean"] == pytest.approx(solved.behaviour["buyer_rates"], abs=1e-6)


def test_a_saved_fit_gives_draws_from_its_modes(few_draws):
    held = afraid_but_for("buyer_loss")
    calibrate(parameters=held, protocols=[], starts=1, save="fit.json")
    draws = list(draws_of("fit.json"))
    assert (len(draws), {each.kind for each in draws}) == (DRAWS, {"afraid buyers"})
    assert len({each.motives.values["buyer_loss"] for each in draws}) > 10


def test_the_report_is_one_page_on_which_a_users_text_stays_text(jobs_here):
    fit = json.loads(Path(write_fit("fit.json")).read_text()) | {"warnings": ["It is odd."]}
    fit["cells"] = [{"data": "<script>log</script>", "cell": "nobody", "observed": 1234, "fitted": 1200}]
    Path("fit.json").write_text(json.dumps(fit))
    found = compare(["ebay_blind", "ebay_one_sided"], motives="fit.json:1", report="page.html")
    page = Path(found.report).read_text()
    assert page.index("It is odd.") < page.index("The answer")
    assert re.search(r"&lt;script&gt;log.*1,234.*1,200", page)
    assert not re.search(r'<script|href=|src="(?!data:)', page)
    assert f"{found.trial['power']['buyer_negatives']['trades']:,} trades in each arm" in page
    with pytest.raises(InputError, match="exists"):
        compare(["ebay_blind"], motives="fit.json:1", report="page.html")


def test_the_next_experiment_is_none_that_the_data_hold(jobs_here):
    fit, tried = json.loads(Path(write_fit("fit.json")).read_text()), ["ebay_deadline", "ebay_blind"]
    fit["measured"] = [{"data": rules, "rules": rules, "held_out": False, "shares": {}} for rules in tried]
    Path("fit.json").write_text(json.dumps(fit))
    assert compare(tried, motives="fit.json:1").trial is None
    trial = compare([*tried, "ebay_classic"], motives="fit.json:1").trial
    assert (trial["rules"], trial["against"]) == ("ebay_classic", "ebay_deadline")


@pytest.mark.parametrize(
    "words",
    [
        ["ebay_blind", "--motives", "bad.json"],
        ["ebay_blind", "--motives", AFRAID, "--motives", "bad.json:1"],
        ["ebay_blind,motives=bad.json", "--motives", AFRAID],
    ],
)
def test_a_rejected_fit_that_was_saved_ranks_nothing(words, capsys):
    write_fit("bad.json", fits_the_data=False)
    assert "fails its test" in refusal(capsys, "compare", *words)


def test_a_fit_that_compare_makes_and_rejects_ranks_nothing_and_is_kept(few_draws):
    options = {"counts": [900, 0, 0, 0, 50, 0, 0, 0, 50], "parameters": afraid_but_for("cost"), "starts": 1}
    with pytest.raises(InputError, match=r"study/fit\.json fails its test"):
        compare(["ebay_blind"], out="study", **options)
    assert Path("study/fit.json").exists()
    assert not Path("study/results.csv").exists()


def test_a_fit_whose_complaints_are_noise_ranks_nothing(capsys):
    edit(write_fit("fit.json"), '"noise"', f'"warnings": {json.dumps([BY_CHANCE])}, "noise"')
    assert "only by mistake" in refusal(capsys, "compare", "--motives", "fit.json")


@pytest.mark.parametrize(
    ("given", "fitted"), [({}, "airbnb_2014"), ({"log": []}, "airbnb_2014"), ({"counts": [1] * 9}, None)]
)
def test_without_data_the_traders_are_those_of_airbnbs_trial(given, fitted, monkeypatch):
    def stop(data=None, **_):
        raise KeyError(data)

    monkeypatch.setattr(import_module("feedback_games.train.calibration.comparison.compare"), "calibrate", stop)
    with pytest.raises(KeyError, match=str(fitted)):
        compare(["ebay_blind"], **given)


def test_an_older_fit_knows_the_rewards_of_its_data_from_their_rules(jobs_here):
    arms = [{"data": "", "rules": f"ebay_blind,buyer_reward={n}", "held_out": n > 2, "shares": {}} for n in (0, 2, 4)]
    edit(write_fit("fit.json"), '"noise"', f'"measured": {json.dumps(arms)}, "noise"')
    assert compare(["ebay_one_sided,buyer_reward=1"], motives="fit.json:1").ranking
    with pytest.raises(InputError, match="the fitted data paid 0 and 2"):
        compare(["ebay_one_sided,buyer_reward=4"], motives="fit.json:1")


def test_a_plot_doesnt_make_a_tie_look_like_a_gap():
    figure = ranges_figure({"outcome": {"one": {"kind": [0.6201]}, "other": {"kind": [0.6202]}}})
    assert figure.axes[0].get_xlim()[0] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--report", "page.txt"], "page.html"),
        (["--data", "airbnb"], "airbnb_2014"),
        (["--data", "ebay_1999", "--hold-out", "sealed"], "Name each arm"),
        (["--minimise", "buyer_period"], "forecasts of timing"),
        (["ebay_blind,buyer_reward=1", "--motives", "airbnb_2014"], "the fitted data paid 0"),
        (["confess"], "no rating game"),
        (["--maximise", "complaints"], "complaint_stands"),
        (["ebay_blind", "--maximise", "mean_stars"], "ebay_blind"),
        (["ebay_blind,period=2"], "periods"),
        (["--motives", "fear"], "ebay_1999_fear"),
        (["--motives", "default", "--log", "log.csv"], "one or the other"),
        (["--log", "log.csv"], "log.csv. There is no such file"),
    ],
)
def test_bad_input_is_named(words, message, capsys):
    assert message in refusal(capsys, "compare", *words)
