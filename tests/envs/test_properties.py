"""Over each game's whole parameter range, edges included: no NaN, no negative gain, no leak of hidden state."""

import json

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from support import TINY_MARKET, random_profile
from test_environments import secrets, turns

from feedback_games.envs import InputError
from feedback_games.envs.rating.named_motives import MOTIVES
from feedback_games.envs.registry import GAMES
from feedback_games.train.scoring.selection import open_game

SIZES = {"periods": 2, "rounds": 3, "memory": 2, "sellers": 3, "buyers": 3}  # the largest tried, for speed
FIXED = {
    "ebay_classic": {"stars": False},
    "ebay_detailed": {"periods": 1, "neutral": False, "automatic": 0, "imitators": 0, "busy": 0},
    "confess": {},
    "rebate": {"price_step": 1},
    "effort": {"price_step": 1},
    "expectation": {"misperception": 0},
    "market": {"protocol": "ebay_blind", "protocol_parameters": {"periods": 1}, "rounds": TINY_MARKET["rounds"]},
}


def values(name, schema):
    if "anyOf" in schema:
        return st.one_of([values(name, part) for part in schema["anyOf"]])
    if "enum" in schema or name == "motives":
        return st.sampled_from(schema.get("enum") or list(MOTIVES))
    low, high = schema.get("minimum", 0.01), SIZES.get(name, schema.get("maximum"))
    if schema["type"] == "number":
        return st.sampled_from([low, high]) | st.floats(low, high, allow_subnormal=False)
    if schema["type"] == "integer":
        return st.integers(low, high)
    if schema["type"] == "array":
        return st.lists(values(name, schema["items"]), min_size=1, max_size=2)
    return st.booleans() if schema["type"] == "boolean" else st.none()


def parameters(game):
    schemas = GAMES[game].rules.Parameters.model_json_schema()["properties"]
    free = {name: values(name, schema) for name, schema in schemas.items() if name not in FIXED[game]}
    sizes = {name: free.pop(name) for name in SIZES if name in free}
    return st.fixed_dictionaries(sizes, optional=free).map(lambda drawn: drawn | FIXED[game])


SLOW = ("ebay_classic", "ebay_detailed", "expectation", "market")


@pytest.mark.parametrize("name", [pytest.param(n, marks=pytest.mark.slow if n in SLOW else ()) for n in FIXED])
@settings(max_examples=10, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_any_parameters(name, data):
    try:
        played = open_game(name, data.draw(parameters(name)))
    except InputError as error:
        assert "must" in str(error)  # noqa: PT017
        assume(False)
    if name == "market":
        json.dumps(played.monitor({}, 0).to_json(), allow_nan=False)
        return
    profile = random_profile(played.tables, 0)
    json.dumps(played.check(profile).to_json(), allow_nan=False)
    for agent, response in played.analysis.responses(profile).items():
        deviation = profile.copy()
        deviation[response.rows] = response.strategy
        assert response.losses.sum() >= -1e-6
        if len(played.rules.agents) == 2 and not played.rules.endless:  # no one else then follows those rows
            gained = played.analysis.payoffs(deviation)[agent] - played.analysis.payoffs(profile)[agent]
            assert gained == pytest.approx(response.gain, rel=1e-6, abs=1e-6)
    played.env.reset(seed=0)
    for agent in turns(played.env, 0):
        state = played.env.history()[-1].state
        assert all(
            played.rules.view(other, agent) == played.rules.view(state, agent)
            for other in secrets(played.rules, state, agent)
        )
