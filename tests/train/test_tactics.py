"""Each tactic's use and worth, by routes that share nothing with their calculation."""

import numpy as np
import pytest
from support import TINY_CAREER, cases, game, random_profile, score

from feedback_games.envs import InputError, RatingGame, Tactic, check_rules, make_rules
from feedback_games.envs.core.fields import Fields
from feedback_games.envs.core.rules import role_of
from feedback_games.envs.core.tactics import moves_by_row, tactic_moves
from feedback_games.train import evaluate, solve
from feedback_games.train.reporting import report
from feedback_games.train.scoring.selection import open_game

GAMES = [
    ("ebay_withdrawal", {"periods": 2}),
    ("confess", {"memory": 2}),
    ("effort", {"report_cost": 0.1, "rebates": True, "identity_fee": 0.01, "periods": 3, "price_step": 0.25}),
    ("expectation", {}),
    ("career", TINY_CAREER | {"protocol": "ebay_withdrawal", "fake_cost": 0.01, "name_fee": 0.01}),
]


def random_play(name, parameters):
    played = game(name, **parameters)
    return played, played.check(random_profile(played.tables, 1))


def forbidding(name, parameters, tactic):
    """The same game, in whose rules the tactic's moves are illegal."""
    kind = type(make_rules(name))

    class Without(kind):
        def legal(self, state):
            legal, mover = super().legal(state), self.mover(state)
            seen = Fields(dict.fromkeys(self.layout.slots), **self.view(state, mover), legal=legal)
            if role_of(mover) != tactic.role or (tactic.when and not tactic.when(seen)):
                return legal
            moves = tactic.actions(seen) if callable(tactic.actions) else tactic.actions
            return [action for action in legal if action not in moves] or legal

    return Without(**(parameters | {"withdrawal": True} if kind is RatingGame else parameters))


@pytest.mark.parametrize(("name", "parameters"), cases(GAMES[:2], slow=[GAMES[4]]), ids=lambda x: str(x)[:15])
def test_worth_is_what_a_best_response_loses_under_rules_without_the_move(name, parameters):
    played, result = random_play(name, parameters)
    worths = []
    for title, tactic in played.rules.named_tactics().items():
        if name != "ebay_withdrawal" and tactic.role == "buyer":
            continue  # other rules would change what her predecessors leave her
        others = {role: strategy for role, strategy in result.strategies.items() if role != tactic.role}
        without, agent = evaluate(forbidding(name, parameters, tactic), policies=others), f"{tactic.role}_0"
        lost = result.payoffs[agent] + result.gains[agent] - without.payoffs[agent] - without.gains[agent]
        assert result.tactics[title]["worth"] == pytest.approx(lost, abs=1e-9), title
        worths.append(lost)
    assert np.count_nonzero(np.round(worths, 6)) >= 2


def test_a_passing_buyers_worth_is_summed_over_the_career():
    """Against a silent seller, a let-down buyer who is busy would lose 0.2 * (0.5 - 0.3) by rating at once."""
    result = evaluate("career", parameters=TINY_CAREER, policies={"buyer": "truthful", "seller": "silent"})
    buyers = 0.1 * 0.4 / (1 - TINY_CAREER["patience"])
    assert result.tactics["silence"]["worth"] == pytest.approx(buyers * 0.2 * (0.5 - 0.3))


@pytest.mark.parametrize(
    ("case", "tactic", "statistic"),
    [
        (0, "retaliation", "retaliation"),
        (0, "flattery", "false_positives"),
        (1, "cheating", "cheating"),
        (1, "giving_in", "tolerance"),
        (2, "rebate", "rebate_rate"),
        (4, "cheating", "bad_apple_cheating"),
        (4, "retaliation", "retaliation"),
    ],
)
def test_use_agrees_with_the_games_own_statistic(case, tactic, statistic):
    _, result = random_play(*GAMES[case])
    assert result.tactics[tactic]["use"] == pytest.approx(result.behaviour[statistic])


@pytest.mark.parametrize(
    ("name", "parameters"),
    cases(GAMES[:1], slow=GAMES[1:]),
    ids=lambda x: str(x)[:15],
)
def test_simulation_counts_the_same(name, parameters):
    _, exact = random_play(name, parameters)
    episodes = 300 if name == "confess" else 3000  # its episodes have twenty rounds
    sampled = evaluate(name, parameters=parameters, policies=exact.strategies, simulated=True, episodes=episodes)
    for title, tactic in exact.tactics.items():
        found = sampled.tactics[title]
        assert (found["worth"], found["exact"]) == (None, False)
        assert found["occasions"] == pytest.approx(tactic["occasions"], abs=0.04), title
        assert found["use"] == pytest.approx(tactic["use"], abs=0.05 / np.sqrt(tactic["occasions"])), title


def test_a_threat_that_play_never_tests():
    result = evaluate("ebay_classic", policies={"buyer": "courteous", "seller": "imitator"})
    expected = {"role": "seller", "use": 1, "worth": 0, "occasions": 0, "tested": False, "exact": True}
    assert result.tactics["retaliation"] == expected
    assert "retaliation 100% (never tested)" in " ".join(str(result).split())
    assert "only a threat" in " ".join(report(result, full=True).split())
    blind = score("ebay_blind", "imitator")
    assert blind.tactics["retaliation"]["use"] is None
    assert "No occasion arises for retaliation, holding_back" in report(blind, full=True)


def test_the_named_strategies_play_the_tactics_that_they_stand_for():
    assert score("ebay_deadline", "sniper").tactics["last_minute_negative"]["use"] == pytest.approx(0.15)
    assert score("ebay_classic", "courteous").tactics["silence"]["use"] == 1
    assert score("ebay_classic", "imitator").tactics["holding_back"]["use"] == 1
    assert score("ebay_classic", "truthful").tactics["praising_first"]["use"] == pytest.approx(0.85)
    bargainers = score("ebay_blind_withdrawal", "always_negative").tactics
    assert [bargainers[name]["use"] for name in ("preemptive_negative", "bargaining", "giving_in")] == [1, 1, 1]


def test_a_policy_with_memory_has_an_exact_worth_of_its_own_tactics():
    class Grudging:
        def reset(self): ...

        def __call__(self, partner_rating):
            return "negative" if partner_rating == "negative" else "wait"

    sampled, exact = (
        evaluate("ebay_classic", policies={"buyer": "truthful", "seller": seller}, episodes=200)
        for seller in (Grudging(), "silent")
    )
    assert sampled.tactics["retaliation"] == pytest.approx(
        exact.tactics["retaliation"] | {"use": 1, "occasions": 0.2}, abs=0.1
    )
    assert sampled.tactics["retaliation"]["worth"] == pytest.approx(exact.tactics["retaliation"]["worth"])
    assert not sampled.tactics["silence"]["exact"]


def test_a_variant_that_hides_the_period_is_still_scored():
    class Timeless(RatingGame):
        def view(self, trade, agent):
            return {**super().view(trade, agent), "period": None}

    assert evaluate(Timeless(periods=2), policies={"seller": "silent"}).tactics["holding_back"]["use"] == 1


def declaring(tactics):
    return type("Own", (RatingGame,), {"named_tactics": lambda self: tactics})(periods=1, seller_rates=False)


def test_a_users_tactic_by_hand():
    """A buyer who isn't busy gets 0.3 - 0.05 from the truth, and four in five of them are satisfied."""
    result = solve(declaring({"praise": Tactic("buyer", ("positive",))}))
    assert (result.tactics["praise"]["use"], result.tactics["praise"]["worth"]) == pytest.approx((0.48, 0.48 * 0.25))
    assert result.to_frame().loc["use.praise", "value"] == pytest.approx(0.48)


@pytest.mark.parametrize("in_career", [False, True])
def test_a_tactics_functions_may_name_their_fields(in_career):
    rules = declaring({"x": Tactic("buyer", lambda legal: legal[1:2], lambda satisfied, busy: satisfied and busy)})
    protocol = {"protocol": type(rules), "protocol.periods": 1, "protocol.seller_rates": False}
    career = {"parameters": TINY_CAREER | protocol | {"bad_apples": 0}}
    found = (evaluate("career", **career) if in_career else evaluate(rules)).tactics["x"]
    assert (found["use"], found["occasions"]) == pytest.approx((1 / 3, 0.4 * (0.9 if in_career else 0.8)))


@pytest.mark.parametrize(
    ("tactics", "says"),
    [
        ([Tactic("buyer", ("wait",))], "Return {name: Tactic"),
        ({"x": Tactic("buyer_0", ("wait",))}, "role of the tactic x.*Did you mean 'buyer'"),
        ({"x": Tactic("buyer", ("wiat",))}, "action of the tactic x.*Did you mean 'wait'"),
        ({"x": Tactic("buyer", ("wait",), lambda seen: seen.satisfid)}, "The tactic x failed.*'satisfied'"),
    ],
)
def test_a_faulty_tactic_is_named(tactics, says):
    for call in (check_rules, lambda rules: open_game(rules, None).score({})):
        with pytest.raises(InputError, match=says):
            call(declaring(tactics))


@pytest.mark.parametrize(
    "when",
    [
        lambda seen: seen.bad_apple and seen.positives > seen.negatives,
        lambda seen: seen.get("positives") == 1,
        lambda seen: dict(seen)["negatives"] == 1,
        lambda seen: 2 in seen.values(),
        lambda **seen: seen["delivery_cost"] == 0.3,
        lambda positives, legal: positives == len(legal),
    ],
)
def test_answers_are_reused_only_where_the_fields_read_are_the_same(when):
    situations, tactic = game("career", **TINY_CAREER).situations("seller"), Tactic("seller", ("cheat",), when)
    asked = [tactic_moves("t", tactic, situations.fields(r), situations.layout.actions) for r in range(len(situations))]
    assert list(moves_by_row("t", tactic, situations)) == asked
    assert ["cheat"] in asked


def hiding(*names):
    def view(self, trade, agent):
        return {name: value for name, value in RatingGame.view(self, trade, agent).items() if name not in names}

    return type("Hiding", (RatingGame,), {"view": view})


@pytest.mark.parametrize("hidden", ["period", "satisfied"])
def test_a_use_is_the_same_whatever_a_variant_hides_of_a_traders_own_position(hidden):
    """These traders ignore what they see, so they play alike in both games."""

    def uses(rules, **options):
        return {name: tactic["use"] for name, tactic in evaluate(rules, **options).tactics.items()}

    usual = uses(RatingGame(ending="deadline"))
    assert usual["silence"] == pytest.approx(1 / 27)
    assert uses(hiding(hidden)(ending="deadline")) == pytest.approx(usual)
    mute = {"simulated": True, "policies": {"buyer": lambda: {"wait": 1}}, "episodes": 100}
    assert uses(hiding(hidden)(), **mute)["silence"] == 1
    careers = [uses("career", parameters=TINY_CAREER | {"protocol": p}) for p in (RatingGame, hiding(hidden))]
    assert careers[1] == pytest.approx(careers[0])


def test_a_tactic_has_no_worth_if_its_role_cant_tell_when_it_plays_it():
    assert evaluate(hiding("period")()).tactics["silence"]["worth"] is None


def test_blind_rating_written_as_a_variant_has_the_uses_of_blind_rating():
    variant, blind = (
        evaluate(rules).tactics
        for rules in (hiding("partner_rating", "partner_period")(ending="deadline"), RatingGame(reveal="blind"))
    )
    assert {name: tactic["use"] for name, tactic in variant.items()} == {name: x["use"] for name, x in blind.items()}
