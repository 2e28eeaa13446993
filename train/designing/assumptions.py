"""What a change of rule does to each party, and which assumptions about the market the advice rests on."""

from collections.abc import Iterator, Sequence
from typing import Any

from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.train.designing.space import Choices, Space, attack_name, game_key, portable
from feedback_games.train.designing.trials import Jury, Play, score

EFFORT = 0.05
USUAL_ATTACKS = {"name_fee": 0, "fake_cost": 0.2, "bribe": 0.15}  # for an item of value 1
PARTIES = {"buyers": "buyer_surplus", "the platform": "platform_revenue"}


def who_gains(jury: Jury, *rules: Sequence[Play]) -> dict[str, list[float]]:
    """By party, its surplus per sale under each rule, in the solver's equilibrium by which that rule is judged."""
    gains: dict[str, list[float]] = {}
    for plays in rules:
        solved = (play for play in plays if "sellers" in play)
        play = (max if jury.best_case else min)(solved, key=lambda own: score(jury.goal, own["behaviour"]))
        for party, surplus in (play["sellers"] | {x: play["behaviour"][name] for x, name in PARTIES.items()}).items():
            gains.setdefault(party, []).append(surplus)
    return gains


def other_buyers(parameters: Choices) -> dict[str, Choices]:
    """Changes to the motives of the rating game, by what they mean. One that can't matter under this rule is empty."""
    if not isinstance(game := make_rules("career", **parameters).stage.game, RatingGame):
        return {}
    return {
        "half as many buyers find time to rate": {"protocol.busy": round((1 + game.params.busy) / 2, 9)},
        "no buyer answers a rating in kind": {"protocol.reciprocators": 0} if game.params.seller_rates else {},
    }


def _changes(space: Space) -> Iterator[tuple[str, Choices]]:
    params = make_rules("career", **space.today).params
    for key, cost in USUAL_ATTACKS.items():
        if not any(key in own for own in (space.today, *space.attacks.values())):
            attack = {key: round(cost * min(params.values), 9)}
            yield f"sellers can use {attack_name(attack)}", attack
    yield "half as many sellers can cheat", {"bad_apples": params.bad_apples / 2}
    yield "half of the honest sellers can now cheat", {"bad_apples": (1 + params.bad_apples) / 2}
    yield "accidents are twice as common", {"accidents": min(2 * params.accidents, 1)}
    yield "careers are half as long", {"patience": max(2 * params.patience - 1, 0.01)}
    yield "delivering costs a third more", {"highest_cost": min(params.highest_cost * 4 / 3, 10)}


def assumptions(jury: Jury, space: Space, rules: Sequence[Choices], seconds: float) -> list[dict[str, Any]]:
    """Today's rule and the winner, in markets that differ in one thing each."""
    changed = {words: [portable(rule | change) for rule in rules] for words, change in _changes(space)}
    changed |= {x: [portable(own | other_buyers(own).get(x, {})) for own in rules] for x in other_buyers(rules[0])}
    changed = {words: pair for words, pair in changed.items() if game_key(pair[0]) != game_key(rules[0])}
    found = jury.solve({(words, k): pair[k] for words, pair in changed.items() for k in (0, 1)}, seconds, EFFORT)
    lines = []
    for words in changed:
        old, new = (jury.verdict(found[words, k])[jury.judged_by] for k in (0, 1))
        figures = {"today": old and old[jury.goal.name], "winner": new and new[jury.goal.name]}
        reverses = score(jury.goal, old) > score(jury.goal, new) + 1e-9 if old and new else None
        lines.append({"assumption": words, **figures, "reverses": reverses})
    return lines
