"""`check_rules` passes sound rules, and names each kind of fault."""

import math
import random
from dataclasses import dataclass, field

import pytest
from support import ROOT

from feedback_games.envs import CHANCE, END, InputError, Rules, Step, check_rules, flag, make_rules
from feedback_games.train import solve


class Guess(Rules):
    """A coin is tossed in secret, and the buyer calls it."""

    actions, fields = ("heads", "tails"), (flag("heads"),)

    def start(self):
        return (CHANCE, None)

    def mover(self, state):
        return state[0]

    def legal(self, state):
        return self.actions

    def chances(self, state):
        return {"heads": 0.5, "tails": 0.5}

    def step(self, state, move):
        if state[0] == CHANCE:
            return Step(("buyer_0", move))
        return Step((END, None), {"buyer_0": float(move == state[1])}, {"right": move == state[1]})

    def view(self, state, agent):
        return {"heads": state[1] == "heads"} if agent == "seller_0" else {}


def other_toss(state, agent):
    return [(state[0], "heads"), (state[0], "tails")] if agent == state[0] else []


@dataclass(frozen=True)
class Forgotten:
    toss: str = field(compare=False)  # so that states which differ count as equal


def merging_step(self, state, move):
    if state[0] == CHANCE:
        return Step(("buyer_0", Forgotten(move)))
    return Step((END, None), {"buyer_0": float(state[1].toss == "heads")})


FAULTS = {
    "gave two answers": {
        "step": lambda self, state, move: Guess.step(self, state, move)._replace(events={"x": random.random()})
    },
    "`view` raised AttributeError": {"view": lambda self, state, agent: {"heads": state[1].startswith("h")}},
    "buyer_0 can tell": {"view": lambda self, state, agent: {"heads": state[1] == "heads"}},
    "Unknown observation field 'head'": {"view": lambda self, state, agent: {"head": True}},
    "sum to 1": {"chances": lambda self, state: {"heads": 0.5, "tails": 0.4}},
    "Give it an end": {"step": lambda self, state, move: Step(("buyer_0", "heads"))},
    "statistic share is nan": {"behaviour": lambda self, events: {"share": math.nan}},
    "signature of Faulty: 'rihgt'": {"behaviour": lambda self, events: {"right": 1}, "signature": ("rihgt",)},
    "signature of Faulty: 'rigth'": {"signature": ("rigth",)},
    "must be hashable": {"start": lambda self: (CHANCE, [])},
    "move: probability": {"chances": lambda self, state: [("heads", 1.0)]},
    "Return Step": {"step": lambda self, state, move: ((END, None), {})},
    "finite numbers": {"step": lambda self, state, move: Step((END, None), {"buyer_0": float("nan")})},
    "Return a tuple": {"legal": lambda self, state: "heads"},
    "need a base class": {"Parameters": type("Parameters", (), {})},
    "`pictured`": {"pictured": ("tails",)},
    "compare equal must play alike": {"step": merging_step},
}


def test_sound_rules_pass():
    check_rules(Guess(), secrets=other_toss)


@pytest.mark.parametrize("spec", ["new_protocol.py:Audit", "dellarocas.py:Dellarocas", "appeals.py:Appeals"])
def test_the_examples_pass(spec):
    check_rules(make_rules(f"{ROOT}/examples/{spec}"))


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        check_rules(type("Faulty", (Guess,), FAULTS[message])(), secrets=other_toss)


def remembering_step(self, state, move):
    if state[0] == CHANCE:
        self.toss = move
        return Step(("buyer_0", None))
    return Step((END, None), {"buyer_0": float(move == self.toss)})


@pytest.mark.parametrize("step", [remembering_step, FAULTS["gave two answers"]["step"]])
def test_solve_refuses_impure_rules(step):
    with pytest.raises(InputError, match="gave two answers"):
        solve(type("Faulty", (Guess,), {"step": step})())
