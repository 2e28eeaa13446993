"""What several test files share."""

import json
import signal
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from feedback_games.envs import make_rules
from feedback_games.envs.core.rules import rules_class
from feedback_games.envs.rating.named_motives import FEAR
from feedback_games.envs.rating.priors import AMOUNTS, SHARES
from feedback_games.envs.registry import PROTOCOLS
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.train import train
from feedback_games.train.cli import main
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.selection import open_game

ROOT = Path(__file__).parents[1]
RATING_GAMES = [name for name in PROTOCOLS if name.startswith("ebay_")]
BRIEF = {"iterations": 2, "batch": 512}
TINY_MARKETPLACE = {"seller_memory": 2, "buyer_memory": 1, "protocol": "ebay_one_sided", "protocol.periods": 1}
TINY_MARKET = {"sellers": 3, "buyers": 5, "rounds": 6, "patience": 0.8}
TINY_CAREER = {"memory": 2, "cost_levels": 2, "price_step": 0.25, "patience": 0.8}
ON_THIS_MACHINE = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
HiddenType = rules_class(f"{ROOT}/examples/hidden_type.py:HiddenType")


@cache
def game(name, **parameters):
    return open_game(name, parameters)


def cases(fast, slow):
    """Cases for `parametrize`, of which `make test` runs only the first kind."""
    tuples = (case if isinstance(case, tuple) else (case,) for case in slow)
    return [*fast, *(pytest.param(*case, marks=pytest.mark.slow) for case in tuples)]


def score(name, strategy, **parameters):
    """Both roles play one named strategy."""
    played = game(name, **parameters)
    return played.score(played.resolve(dict.fromkeys(played.roles, strategy)))


def learn(played, learner="mmd", seed=0, frozen=None, **settings):
    """Train in memory."""
    return Session(played, learner, settings, seed, frozen or {}).train()


def interrupt_training(monkeypatch, name, says="--resume", **options):
    """A run that gets Ctrl-C in its fifth iteration."""
    iterations = Session.iterations

    def with_ctrl_c(session):
        for index, due in enumerate(iterations(session)):
            if index == 4:
                signal.raise_signal(signal.SIGINT)
            yield due

    with monkeypatch.context() as patch:
        patch.setattr(Session, "iterations", with_ctrl_c)
        with pytest.raises(KeyboardInterrupt, match=says):
            train(name, **options)


def random_profile(tables, seed):
    weights = np.random.default_rng(seed).gamma(1.0, size=tables.masks.shape) * tables.masks
    return weights / weights.sum(axis=1, keepdims=True)


def action_values(played, profile):
    flat = FlatGame(played.analysis)
    values = np.zeros(profile.shape)
    values[played.tables.masks] = flat.values(profile[played.tables.masks])[0]
    return values


def assert_mean(samples, expected):
    """Within what chance alone exceeds once in 1,000 times with ten samples, and in 150,000 with many."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= 4.5 * error + 1e-6), (samples.mean(axis=0), expected)


def afraid_but_for(*free):
    """Parameters that hold every motive of a fit but these, at those of the afraid buyers of 1999."""
    params = vars(make_rules("ebay_classic", motives="ebay_1999_fear").params)
    held = {name: params[name] for name in (*AMOUNTS, *SHARES, "periods") if params[name] is not None}
    return {name: value for name, value in held.items() if name not in free}


def write_fit(path, fits_the_data=True, **changes):
    """A saved fit of one story and one draw: the afraid buyers of 1999, with some motives changed."""
    motives = FEAR | changes
    content = {"format": 1, "rules": "ebay_classic", "noise": 0.05, "fits_the_data": fits_the_data}
    content |= {"fits": [{"motives": motives}], "draws": [{"story": 1, "weight": 1, "motives": motives}]}
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(json.dumps(content))
    return path


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def run_json(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def refusal(capsys, *words):
    """The one-line message of a command that must fail."""
    assert main(list(map(str, words))) == 2
    out, err = capsys.readouterr()
    assert out == ""
    return err[err.index("feedback-games: ") :].strip()
