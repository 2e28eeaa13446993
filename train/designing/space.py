"""What a design may vary, and the attacks that it must bear. docs/how-to/design.md gives the file's format."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, Self

from feedback_games.envs.career.tier_tables import only_keys
from feedback_games.envs.choices import combined, read_toml, storable_choices
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec
from feedback_games.envs.factory import make_rules, without_idle
from feedback_games.envs.registry import DEFAULT_PROTOCOL
from feedback_games.train.designing.ladders import Ladder

Choices = dict[str, Any]  # parameters of `career`
VARIED = ("protocol", "withdrawal", "rebate", "automatic", "weights")
OF_PROTOCOLS = ("protocol.reveal", "protocol.seller_rates")  # another protocol brings its own
OF_THE_RULE = (*OF_PROTOCOLS, "protocol.withdrawal", *VARIED, "record", "memory", "answers")
REVEALS = ["ebay_classic", "ebay_sealed", "ebay_blind", "ebay_one_sided"]
USUAL = {"withdrawal": [False, True, "unilateral"], "rebate": [0, 0.05], "tiers": 6, "fee": 0.1}
ATTACKS = {"name_fee": "new names", "fake_cost": "false trades", "bribe": "bribes", "refund": "refunds"}
NO_ATTACK = "no attack"
MAX_TIERS, MAX_VALUES, MAX_WAYS, MAX_CASES, MAX_MOVES = 12, 12, 100, 12, 600_000


def portable(parameters: Mapping[str, Any], wanted: Any = ()) -> Choices:
    """Those that act, as plain data that any worker can use."""
    acting = without_idle("career", parameters, wanted)
    stored = storable_choices(acting, make_rules("career", **acting))
    return stored | ({"protocol": absolute_spec(own)} if is_file_spec(own := stored.get("protocol", "")) else {})


def game_key(parameters: Choices) -> str:
    """The same for two sets of choices that differ only in stating a default."""
    rules = make_rules("career", **parameters)
    protocol = rules.stage.game and (type(rules.stage.game), rules.stage.game.params.model_dump())
    return repr(
        (protocol or rules.params.protocol, rules.params.model_dump(exclude={"protocol", "protocol_parameters"}))
    )


@dataclass(frozen=True)
class Space:
    today: Choices  # the market, under the rule that it has now
    options: dict[str, list[Any]]  # by parameter, the values that a rule may take
    tiers: int  # the most, or 0 if the record stays
    fee: float  # the highest
    attacks: dict[str, Choices]  # by name, with none first and all together last

    @classmethod
    def read(cls, given: str | Path | Mapping[str, Any] | None, parameters: Mapping[str, Any]) -> Self:
        today = portable(combined({"protocol": DEFAULT_PROTOCOL}, parameters), combined(parameters))
        table = given or {} if given is None or isinstance(given, Mapping) else read_toml(Path(given))
        try:
            if isinstance(given, str | Path) and not table:
                raise InputError("there is neither [vary] nor [attacks]. Add one, or leave the file out.")
            if "market" in table:
                raise InputError("the market doesn't go in this file. Give its parameters with --set.")
            only_keys(table, "key", ("vary", "attacks", "format"))
            if table.get("format", 1) != 1:
                raise InputError(f"format is {table['format']!r}, and this release reads 1. Upgrade feedback-games.")
            vary = _part(table, "vary", (*VARIED, "tiers", "fee"), _usual(today))
            space = cls(
                today, _options(vary), *_record(vary), _attacks(_part(table, "attacks", (*ATTACKS,), {}), today)
            )
            space._check()
        except InputError as error:
            raise InputError(f"In {given}: {error}" if isinstance(given, str | Path) else str(error)) from None
        return space

    def under(self, choices: Mapping[str, Any], ladder: Ladder | None = None) -> Choices:
        """The market under another rule."""
        swapped = choices.get("protocol", self.today["protocol"]) != self.today["protocol"]
        kept = {key: value for key, value in self.today.items() if not (swapped and key in OF_PROTOCOLS)}
        return portable(kept | dict(choices) | ({"record": ladder.record()} if ladder else {}), ["stoning"])

    def attacked(self, parameters: Choices) -> dict[str, Choices]:
        return {name: portable(parameters | attack) for name, attack in self.attacks.items()}

    def ways_of_rating(self) -> list[Choices]:
        return [dict(zip(self.options, values, strict=True)) for values in product(*self.options.values())]

    def _check(self) -> None:
        if (count := prod(map(len, self.options.values()))) > MAX_WAYS:
            raise InputError(f"[vary] has {count:,} mixes of values, and the limit is {MAX_WAYS}. List fewer.")
        if {"honest", "honest_sellers"} & {*map(str, self.options.get("protocol", ()))} - {self.today["protocol"]}:
            raise InputError("a platform can't choose honest raters. Leave that protocol out.")
        if self.fee > min(self.today.get("values", [1])):
            raise InputError(
                "fee is above the cheapest item's value. It is an amount for each sale, and no percentage."
            )
        ladder = Ladder.plain(self.tiers, 0, self.fee) if self.tiers else None
        games = [game_key(self.under({key: value})) for key, values in self.options.items() for value in values]
        if not ladder and all(own == game_key(self.today) for own in games):
            raise InputError("[vary] leaves nothing to choose. List other values, or give tiers.")
        for attack in self.attacks.values():
            for rule in (self.today, self.under({}, ladder)):
                if (size := make_rules("career", **portable(rule | attack, attack)).size() or 0) > MAX_MOVES:
                    remedy = "Lower memory or cost_levels, raise price_step, or open fewer attacks."
                    raise InputError(f"This market has {size:,} moves, and design can search {MAX_MOVES:,}. {remedy}")


def _usual(today: Choices) -> Choices:
    """Only eBay's protocols share their traders, so any other stays."""
    if not today["protocol"].startswith("ebay_") or is_file_spec(today["protocol"]):
        return {key: USUAL[key] for key in ("tiers", "fee")}
    return {"protocol": list(dict.fromkeys([today["protocol"], *REVEALS]))} | USUAL


def _part(table: Mapping[str, Any], name: str, keys: tuple[str, ...], otherwise: Choices) -> Choices:
    if not isinstance(part := table.get(name, otherwise), Mapping):
        raise InputError(f"{name} must be a table, under a line [{name}].")
    only_keys(part, f"key under [{name}]:", keys)
    return dict(part)


def _values(key: str, given: Any) -> list[Any]:
    if not 1 <= len(values := given if isinstance(given, list) else [given]) <= MAX_VALUES:
        raise InputError(f"{key} has {len(values)} values. Give from 1 to {MAX_VALUES}.")
    return values


def _options(vary: Choices) -> dict[str, list[Any]]:
    return {"protocol." * (key == "withdrawal") + key: _values(key, vary[key]) for key in VARIED if key in vary}


def _record(vary: Choices) -> tuple[int, float]:
    tiers, fee = whole_number("tiers", vary["tiers"], 2, MAX_TIERS) if "tiers" in vary else 0, vary.get("fee", 0)
    if type(fee) not in (int, float) or not 0 <= fee < float("inf") or (fee and not tiers):
        raise InputError(f"fee can't be {fee!r}: it must be one amount from 0, the highest, and it needs tiers.")
    return tiers, fee


def _attacks(costs: Choices, today: Choices) -> dict[str, Choices]:
    """Each alone at each of its costs, and all together at each mix of them."""
    for key in costs.keys() & today.keys():
        raise InputError(f"{key} is an attack here, and is also given with --set. Leave one out.")
    each = [[(key, cost) for cost in _values(key, own)] for key, own in costs.items()]
    if (count := 1 + sum(map(len, each)) + prod(map(len, each)) * (len(each) > 1)) > MAX_CASES:
        raise InputError(f"These attacks make {count} cases, alone and together, and the limit is {MAX_CASES}.")
    alone, mixes = [{}, *({key: cost} for own in each for key, cost in own)], [dict(mix) for mix in product(*each)]
    if len(each) > 1 and len(mixes) == 1:
        return {attack_name(case): case for case in alone} | {"all attacks together": mixes[0]}
    return {attack_name(case): case for case in alone + mixes}


def attack_name(attack: Choices) -> str:
    return ", ".join(f"{ATTACKS[key]} at {cost or 'no cost'}" for key, cost in attack.items()) or NO_ATTACK
