"""In a stationary game, each trader in a seat deviates alone, and believes by the discounted visits to each state."""

import random
from collections import Counter
from functools import partial
from itertools import product

import brute_force
import numpy as np
import pytest
from support import HiddenType, game

from feedback_games.envs import InputError
from feedback_games.equilibria import best_response
from feedback_games.train import evaluate, solve
from feedback_games.train.scoring.selection import open_game


def stream(seed):
    """A random endless game with a patient seller. A buyer stays one round, or discounts so that four are enough."""
    rules, dice = brute_force.RandomGame(seed, endless=True), random.Random(-seed)
    rules.stationary, one_round = True, dice.random() < 0.5
    rules.discounts = {
        "seller": dice.uniform(0.5, 0.95),
        "buyer": dice.choice((0.3, 0.97) if one_round else (0, 0.001)),
    }
    for key, step in rules.steps.items():
        if step.ends_round and (one_round or dice.random() < 0.5):
            rules.steps[key] = step._replace(replaced="buyer_0")
    return rules


def dense(rules, agent, pure=()):
    """From the rules alone: each state's value to the agent, and how often a trader takes her seat there."""
    states = list(rules.movers)
    own, lasting, arriving = np.zeros((3, len(states), len(states)))
    rewards, discount = np.zeros(len(states)), rules.discounts[agent[:-2]]
    for i, state in enumerate(states):
        chosen = dict(pure).get((state[0], rules.seen[state])) if rules.mover(state) == agent else None
        for move, chance in [(chosen, 1)] if chosen else brute_force.moves(rules, state):
            step = rules.step(state, move)
            j, survives = states.index(step.state), max(rules.discounts.values()) if step.ends_round else 1
            factor = (step.replaced != agent) * (discount if step.ends_round else 1)
            own[i, j] += chance * factor
            lasting[i, j] += chance * survives
            arriving[i, j] += chance * survives * (factor == 0)
            rewards[i] += chance * step.rewards.get(agent, 0)
    eye = np.eye(len(states))
    return np.linalg.solve(eye - own, rewards), eye[0] + np.linalg.solve(eye - lasting.T, eye[0]) @ arriving


def true_figures(rules, agent):
    """Payoff and gain. A passing trader may remember all since she came. A lasting one tries each pure strategy."""
    values, arrivals = dense(rules, agent)
    if arrivals.sum() > 1 and (agent == "buyer_0" or rules.discounts["buyer"] == 0):
        worlds = [(state, ((), 0, 0), weight) for state, weight in zip(rules.movers, arrivals, strict=True) if weight]
        return arrivals @ values, brute_force.value(rules, agent, worlds, True, 4) - arrivals @ values
    seen = {(state[0], rules.seen[state]) for state, mover in rules.movers.items() if mover == agent}
    pure = (list(zip(seen, moves, strict=True)) for moves in product(rules.actions, repeat=len(seen)))
    return values[0], max(dense(rules, agent, strategy)[0][0] for strategy in pure) - values[0]


def test_random_games_against_dense_algebra_and_a_search_of_histories():
    met = Counter()
    for seed in range(120):
        rules = stream(seed)
        played = open_game(rules, None)
        profile = played.profile(played.resolve({role: partial(rules.play, role) for role in rules.roles}))
        payoffs, responses = played.analysis.payoffs(profile), played.analysis.responses(profile)
        rules.stationary = False
        knowing_the_round = open_game(rules, None).analysis.responses(profile)
        for agent, ours in responses.items():
            payoff, gain = true_figures(rules, agent)
            assert payoffs[agent] == pytest.approx(payoff, abs=1e-9), seed
            assert ours.gain == pytest.approx(gain, abs=1e-9) if ours.exact else ours.gain <= gain + 1e-9, seed
            met[agent, ours.exact, knowing_the_round[agent].exact] += gain > 0.01
    # Games where only ignorance of the round makes the check exact, and games where not even that does.
    assert min(met["buyer_0", True, False], met["buyer_0", False, False], met["seller_0", True, True]) >= 5, met


def test_a_career_by_hand():
    """Honest feedback, and a record of the last sale. A bad apple delivers at a cost of 0.3, and cheats at 0.6.

    So his goods are sound 45% of the time, and a good apple's 90%. The record is blank in the first round alone.
    """
    parameters = {"protocol": "honest_sellers", "memory": 1, "cost_levels": 2, "patience": 0.9}

    def buyer(positives, negatives):
        return {"bid_0.8" if positives else "bid_0.5" if negatives else "bid_0.7": 1}

    def seller(delivery_cost):
        return {"deliver" if delivery_cost < 0.5 else "cheat": 1}

    result = evaluate("career", parameters=parameters, policies={"buyer": buyer, "seller": seller})
    sound = 0.6 * 0.9 + 0.4 * 0.45
    rounds = np.array([1, 9 * sound, 9 * (1 - sound)])  # with a blank record, a positive and a negative
    twice_sound = 0.6 * 0.9**2 + 0.4 * 0.45**2
    worths, bids = (
        np.array([sound, twice_sound / sound, (sound - twice_sound) / (1 - sound)]),
        np.array([0.7, 0.8, 0.5]),
    )
    best_bids = np.array([0.7, 0.8, 0.55])  # the nearest to 0.72, 0.7875 and 0.546
    delivering = 0.9 * 0.9 * (0.8 - 0.5)  # all that it earns: a positive, for one round
    assert result.exact
    assert result.payoffs == pytest.approx(
        {
            "buyer_0": -rounds @ ((bids - worths) ** 2 + worths * (1 - worths)),
            "seller_0": rounds @ bids - 10 * (0.6 * 0.45 + 0.4 * 0.15),
        },
        abs=1e-9,
    )
    assert result.gains == pytest.approx(
        {
            "buyer_0": rounds @ ((bids - worths) ** 2 - (best_bids - worths) ** 2),
            "seller_0": 10 * 0.4 * 0.5 * (0.3 - delivering),
        },
        abs=1e-9,
    )
    assert result.tactics["cheating"]["use"] == pytest.approx(0.5)
    assert result.tactics["cheating"]["worth"] == pytest.approx(10 * 0.4 * (0.45 - delivering), abs=1e-9)
    found = [result.behaviour[name] for name in ("price", "cheating", "welfare")]
    assert found == pytest.approx([rounds @ bids / 10, 0.2, sound - 0.6 * 0.45 - 0.4 * 0.15])


def test_a_hidden_type_is_exact_only_for_buyers_who_dont_know_the_round():
    rules = HiddenType()
    assert evaluate(rules).exact
    rules.stationary = False
    assert not evaluate(rules).exact
    rules = HiddenType()
    rules.endless = False
    with pytest.raises(InputError, match="must be endless too"):
        evaluate(rules)


@pytest.mark.parametrize(
    "mode", [{}, {"all": True}, {"maximise": "seller_0"}, {"noise": 0.1}, {"start": "uniform"}, {"seed": 1}], ids=str
)
@pytest.mark.parametrize("small_career", [False, True])
def test_solve_works_in_every_mode(mode, small_career, passes_a_second):
    passes_a_second(2000)
    small = {"protocol": "ebay_one_sided", "protocol.periods": 1, "memory": 1, "cost_levels": 2, "price_step": 0.2}
    options = {"seconds": 2} | mode
    result = solve("career", parameters=small, **options) if small_career else solve(HiddenType(), **options)
    for found in result.equilibria or [result]:
        assert (found.status, found.exact) == ("equilibrium", True)


@pytest.mark.parametrize("seed", [18, 66, 110])
def test_policy_iteration_stops_where_guessed_beliefs_make_it_circle(monkeypatch, seed):
    rules, steps, improve = brute_force.RandomGame(seed, endless=True), [], best_response._improve
    rules.discounts = {"buyer": 0.9, "seller": 0.9}

    def watched(*arguments):
        steps.append(1)
        return improve(*arguments)

    monkeypatch.setattr(best_response, "_improve", watched)
    played = open_game(rules, None)
    assert not played.analysis.check(played.tables.profile()).exact
    assert len(steps) < best_response.MAX_IMPROVEMENTS / 5


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["ebay_blind", "ebay_withdrawal", "ebay_blind_withdrawal", "rebate"])
def test_the_hard_careers_are_solved(protocol):
    assert solve("career", parameters={"protocol": protocol}).status == "equilibrium"
    assert not game("career", protocol=protocol).analysis.has_ruinous_moves
