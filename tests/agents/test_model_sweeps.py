"""A sweep knows a language model by its answers."""

from pathlib import Path

from mock_server import completion, options
from test_language_models import _own_cache, server  # noqa: F401

from feedback_games.train import sweep


def test_a_sweep_runs_again_once_another_model_has_the_name(server, jobs_here):  # noqa: F811
    Path("grid.toml").write_text(
        'environments = "ebay_blind"\nseeds = 1\ndecisions = 100\n'
        '[parameters]\nperiods = 1\n[policies]\nbuyer = "openai:mock"'
    )
    (first,) = sweep("grid.toml").runs
    assert (sweep("grid.toml").runs, len(jobs_here)) == ([first], 1)
    server.reply = lambda body, _: completion("", dict.fromkeys(options(body).values(), 1 / 3))
    (again,) = sweep("grid.toml").runs
    assert (round(first["buyer_rates"], 3), round(again["buyer_rates"], 3)) == (0.8, 0.667)
