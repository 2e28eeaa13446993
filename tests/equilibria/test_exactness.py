"""`exact: true` promises that no trader, whenever she arrives, can gain more than we say."""

from collections import Counter
from functools import partial

import brute_force
import pytest
from support import cases, game

from feedback_games.envs import CHANCE, END, Category, InputError, Number, Rules, Step, flag
from feedback_games.equilibria import best_response
from feedback_games.train import evaluate, export, solve
from feedback_games.train.scoring.selection import open_game


@pytest.mark.parametrize(("endless", "games", "tolerance"), cases([(False, 300, 1e-9)], [(True, 60, 1e-6)]))
def test_random_games_against_brute_force(endless, games, tolerance):
    met = Counter()
    for seed in range(games):
        rules = brute_force.RandomGame(seed, endless)
        played = open_game(rules, None)
        profile = played.profile(played.resolve({role: partial(rules.play, role) for role in rules.roles}))
        for agent, ours in played.analysis.responses(profile).items():
            # Three rounds of an endless game leave out less than the tolerance, and reach all its three places.
            true, if_told = brute_force.gains(rules, agent, *((4, 3) if endless else ()))
            sees_all = all(rules.seen[state] == state[1] for state, mover in rules.movers.items() if mover == agent)
            if not ours.exact:
                assert not sees_all, seed
                assert ours.gain <= max(true + if_told * endless) + tolerance, seed
            elif len(true) == 1:
                assert ours.gain == pytest.approx(true[0], abs=tolerance), seed
            else:
                assert ours.gain >= max(true) - tolerance, seed
                assert ours.gain < tolerance or max(true) > 1e-12, seed
                assert not sees_all or ours.gain == pytest.approx(max(if_told), abs=tolerance), seed
            met[ours.exact, sees_all, max(true) > true[0] + 0.01] += 1
    # The games must cover blurred views that matter and that don't, and successors who can gain more than the first.
    assert min(met[True, True, True], met[True, False, False], met[False, False, False]) >= 5, met


class Stream(Rules):
    """Dellarocas (2005): a lasting seller, a new buyer each round, and a record of the last rating."""

    endless, actions, fields = True, ("work", "cheat", "bid_0", "bid_1", "bid_2"), (flag("negative"),)

    def __init__(self, myopic=False):
        super().__init__()
        self.discounts = {"seller": 0.9, "buyer": 0 if myopic else 0.9}
        self.replaced = None if myopic else "buyer_0"

    def start(self):
        return ("buyer_0", False, 0, False)

    def mover(self, state):
        return state[0]

    def legal(self, state):
        return self.actions[2:] if state[0] == "buyer_0" else self.actions[:2]

    def chances(self, state):
        return {True: 0.1, False: 0.9} if state[3] else {True: 0.8, False: 0.2}

    def step(self, state, move):
        turn, negative, bid, worked = state
        if turn == "buyer_0":
            return Step(("seller_0", negative, int(move[-1]), False))
        if turn == "seller_0":
            return Step((CHANCE, negative, bid, move == "work"))
        rewards = {"seller_0": bid - 0.5 * worked, "buyer_0": -((bid - 2 * worked) ** 2)}
        return Step(("buyer_0", move, 0, False), rewards, ends_round=True, replaced=self.replaced)

    def view(self, state, agent):
        return {"negative": state[1]}


@pytest.mark.parametrize("myopic", [False, True])
def test_later_buyers_who_overpay_are_no_equilibrium(myopic):
    play = {"seller": lambda: {"cheat": 1}, "buyer": lambda negative: {"bid_2" if negative else "bid_0": 1}}
    result = evaluate(Stream(myopic), policies=play)
    assert (result.exact, result.gains) == (True, {"buyer_0": pytest.approx(4), "seller_0": 0})
    assert result.losses[0]["situation"] == {"negative": True}


def test_the_solver_serves_later_buyers_too():
    assert solve(Stream()).relative_gap <= 1e-6


class Guess(Rules):
    """Chance hides a coin, takes some steps that may depend on it, and then the buyer guesses it for a prize of 1."""

    agents, actions, fields = ("buyer_0",), ("heads", "tails"), (flag("my_turn"),)

    def __init__(self, heads, tails):
        super().__init__()
        self.discounts, self.steps = {"buyer": 0.5}, {"heads": heads, "tails": tails}

    def start(self):
        return (None, 0)

    def mover(self, state):
        coin, done = state
        return END if done < 0 else "buyer_0" if coin and done == len(self.steps[coin]) else CHANCE

    def legal(self, state):
        return self.actions

    def chances(self, state):
        return {"on": 1} if state[0] else dict.fromkeys(self.actions, 0.5)

    def step(self, state, move):
        coin, done = state
        if coin is None:
            return Step((move, 0))
        if move != "on":
            return Step((coin, -1), {"buyer_0": move == coin})
        reward, ends_round = self.steps[coin][done]
        return Step((coin, done + 1), {"buyer_0": reward}, ends_round=ends_round)

    def view(self, state, agent):
        return {"my_turn": True}


@pytest.mark.parametrize(
    ("heads", "tails", "exact"),
    [
        ([(1, False)], [(0, False)], False),  # the reward tells
        ([(0, True)], [(0, False)], False),  # the round tells
        ([(1, True), (0, False)], [(0, True), (1, False)], False),  # the reward's discount tells
        ([(1, False), (2, False)], [(3, False)], True),  # nothing tells
    ],
)
def test_rewards_and_rounds_can_give_a_secret_away(heads, tails, exact):
    assert evaluate(Guess(heads, tails)).exact == exact


def test_a_late_arrival_is_also_judged_from_her_own_round():
    def gullible_at_last(stage, rounds_left, tenure):
        if stage == "deciding":
            return {"leave": 1}
        return {"dispute" if rounds_left == 0 == tenure else "leave": 0.5, "confirm": 0.5}

    parameters = {"rounds": 6, "buyer_discount": 0.01}
    policies = {"buyer": gullible_at_last, "seller": lambda stage: {"cheat" if stage == "shipping" else "confess": 1}}
    assert max(evaluate("confess", parameters=parameters, policies=policies).late_gains.values()) < 1e-9
    policies["seller"] = lambda stage, rounds_left: {
        "cheat" if stage == "shipping" else "confess" if rounds_left else "claim": 1
    }
    result = evaluate("confess", parameters=parameters, policies=policies)
    assert result.late_gains["buyer_5"] == pytest.approx(0.5 * 20)  # half the time she loses her deposit for nothing
    assert result.gains["buyer_5"] == pytest.approx(10 * 0.01**5)
    assert "buyer_5 could gain 10" in result.warnings[-1]
    assert game("confess").score({}).late_gains is None


class Corridor(Rules):
    """A prize of 1 waits behind many doors. Stopping at once leads to the same last choice, with a hidden dud."""

    agents, actions = ("buyer_0",), ("stop", "go")

    def __init__(self, doors, shortcut):
        super().__init__()
        self.doors, self.shortcut = doors, shortcut
        self.fields = (Number("door", doors), Category("last", (True,)))

    def start(self):
        return 0

    def mover(self, state):
        return END if state is None else "buyer_0"

    def legal(self, state):
        return self.actions

    def step(self, state, move):
        if state in (self.doors, "dud"):
            return Step(None, {"buyer_0": (move == "go") * (-1 if state == "dud" else 1)})
        return Step(state + 1 if move == "go" else "dud" if state == 0 and self.shortcut else None)

    def view(self, state, agent):
        return {"last": True} if state in (self.doors, "dud", None) else {"door": state}


@pytest.mark.parametrize(("doors", "shortcut"), [(60, False), (60, True), (900, False)])
def test_a_gain_behind_many_of_ones_own_moves_is_found_or_not_ruled_out(doors, shortcut):
    result = evaluate(Corridor(doors, shortcut), policies={"buyer": lambda: {"stop": 1}})
    assert result.exact == (doors == 60 and not shortcut)
    assert not result.exact or result.gains["buyer_0"] == 1


def test_a_search_that_ran_out_is_not_exact(monkeypatch):
    monkeypatch.setattr(best_response, "MAX_IMPROVEMENTS", 10)
    assert not evaluate(Corridor(60, False), policies={"buyer": lambda: {"stop": 1}}).exact


def test_unpaid_successors_are_not_exported():
    rules = Guess([(0, True)], [(0, True)])
    rules.discounts = {"buyer": 0}
    assert evaluate(rules, policies={"buyer": lambda: {"heads": 1}}).exact
    with pytest.raises(InputError, match="an agent of her own"):
        export(rules, "game.efg")


def test_an_unknown_successor_is_named():
    rules = Stream()
    rules.replaced = "buyer"
    with pytest.raises(InputError, match="Did you mean 'buyer_0'"):
        evaluate(rules)
