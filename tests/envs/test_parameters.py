"""Every parameter of every game acts, or is refused."""

import hashlib

import numpy as np
import pytest

from feedback_games.envs import InputError, make_env, make_rules
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.factory import GAMES, without_idle
from feedback_games.envs.market.engine import decide, restart
from feedback_games.envs.market.env import MarketEnv

HOLDERS = {
    "career": {"memory": 1, "cost_levels": 1, "price_step": 1},
    "market": {"sellers": 4, "buyers": 8, "rounds": 150},
    "marketplace": {"seller_memory": 1, "buyer_memory": 1, "seats": 6, "rounds": 150},
}
# The other rating games are presets of the same parameters. These settings give each an occasion to act.
SMALL = {
    "ebay_classic": [
        {"periods": 2},
        {"periods": 1, "stars": True, "neutral": True, "rating_reward": 0.1, "busy": 0, "reciprocators": 0},
        {"periods": 2, "reveal": "sealed", "curiosity": 0.1, "buyer_attention": 0.5},
    ],
    "confess": [{"memory": 1}, {"memory": 1, "values": (1, 2)}],
    "rebate": [{"periods": 2, "price_step": 0.5}],
    "effort": [{"periods": 2, "price_step": 0.5}, {"periods": 2, "price_step": 0.5, "rebates": True}],
    "expectation": [{"misperception": 0, "kind": 1}, {"misperception": 0, "kind": 1, "process": "open"}],
}
IN_MARKETS = {"ebay_classic": {"periods": 2}, "confess": {}, "rebate": {}, "expectation": {"misperception": 0}}
OTHER = {
    **{"protocol": "honest", "protocol_parameters": {"cost": 0.3}, "motives": "ebay_1999", "always_report": True},
    **{"reveal": "blind", "unveil": "end", "ending": "deadline", "process": "open", "values": (3, 4)},
    **{"value_weights": (1, 3), "rounds": 2, "price_step": 0.25, "misperception": 0.1, "kind": 0.5},
    **{"scripted_sellers": 0.5, "scripted_buyers": 0.5, "patience": 0.5},
}


def other(name, value):
    if name in OTHER and OTHER[name] != value:
        return OTHER[name]
    return not value if isinstance(value, bool) else value + 1 if isinstance(value, int) else (value or 0.2) * 0.7


def all_that_happens(name, parameters):
    """A game's tables, or a market's whole episode of random play. Neither holds a parameter that does nothing."""
    env = make_env(name, **parameters)
    if isinstance(env, MarketEnv):
        world, live, rng = env.world, env.world.open(0), np.random.default_rng(0)
        masks, rows = [side.situations.masks for side in world.rows.sides.values()], []
        restart(world.fixed, live)
        while (now := live.meeting[0])["seat"] >= 0:
            legal = masks[int(now["seat"] >= env.rules.settings["sellers"])][now["row"]].nonzero()[0]
            rows.append(now["row"])
            decide(world.fixed, live, legal[0] if rng.random() < 0.5 else legal[int(rng.random() * len(legal))])
        arrays = [rows, live.traders["earned"], live.tally.tolist(), [*env.rules.seats.values()]]
        arrays += [world.stage.chance, world.fixed.effects[world.stage.effect]]
    else:
        tables = build_tables(env.rules)
        arrays = [tables.target, tables.chance, tables.rewards[tables.effect], tables.factors[tables.effect]]
        arrays += [seen.observations for seen in tables.situations.values()]
        occurrences = np.bincount(tables.effect) / len(tables.effect)
        arrays.append([value or 0 for value in tables.behaviour(occurrences).values()])
    return hashlib.sha256(b"".join((np.asarray(x, float).round(9) + 0).tobytes() for x in arrays)).digest()


def ignored(name, parameters, values, prefix=""):
    """The keys of `values` that the game accepts with another value, and plays just as before."""
    before, found = all_that_happens(name, parameters), set()
    for key, value in values.items():
        try:
            found |= (
                {key} if all_that_happens(name, parameters | {prefix + key: other(key, value)}) == before else set()
            )
        except InputError:
            continue
    return found


def test_the_cases_cover_all_the_games():
    kinds = {GAMES[name].rules.Parameters for name in (*SMALL, *HOLDERS)}
    assert {entry.rules.Parameters for entry in GAMES.values()} == kinds


@pytest.mark.parametrize("name", SMALL)
def test_each_parameter_of_a_protocol_acts_in_some_setting(name):
    values = dict(make_rules(name).params)
    for parameters in SMALL[name]:
        given = dict(make_rules(name, **parameters).params)
        values = ignored(name, parameters, {key: given[key] for key in values})
    assert values == set()


@pytest.mark.parametrize("protocol", [*IN_MARKETS, "honest"])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "career")) for name in HOLDERS]
)
def test_each_parameter_of_a_market_and_of_its_protocol_acts_or_is_refused(name, protocol):
    own = {f"protocol.{key}": value for key, value in IN_MARKETS.get(protocol, {}).items()}
    parameters = HOLDERS[name] | {"protocol": protocol} | own
    rules = make_rules(name, **parameters)
    values = {key: value for key, value in rules.params if not key.startswith("protocol")}
    assert ignored(name, parameters, values) == set()
    assert ignored(name, parameters, dict(rules.stage.game.params) if rules.stage.game else {}, "protocol.") == set()


@pytest.mark.parametrize("name", HOLDERS)
def test_a_refusal_names_all_that_does_nothing_and_spares_what_acts(name):
    given = {"protocol": "rebate", "protocol.prior": 0.3, "protocol.report_cost": 0.1, "protocol.discount": 0.5}
    with pytest.raises(InputError, match=r"^protocol.prior and protocol.discount have no effect on how rebate is"):
        make_rules(name, **given)
    assert without_idle(name, given) == {"protocol": "rebate", "protocol.report_cost": 0.1}
    with pytest.raises(InputError, match=r"protocol\.seller_loss has no effect"):
        make_rules(name, motives="ebay_1999_fear", **{"protocol.seller_loss": 1})


def test_a_parameter_that_another_switches_off_is_accepted():
    assert make_rules("career", **{"protocol.busy": 0, "protocol.busy_cost": 2}).stage.game.params.busy_cost == 2
