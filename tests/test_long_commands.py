"""The manual's commands that need minutes, a keyboard or a model all run, each in a quick form."""

import io
import runpy
import shutil
from functools import partial
from importlib import import_module

import pandas as pd
import pytest
from programs import PAGES, commands, is_long
from support import ROOT

from feedback_games.train import calibrate
from feedback_games.train.calibration.comparison import draws
from feedback_games.train.calibration.estimation import posterior
from feedback_games.train.cli import main

LONG = {page.name: list(filter(is_long, commands(page.read_text("utf-8"), ROOT))) for page in PAGES}
PLATFORMS = runpy.run_path(str(ROOT / "studies/platforms.py"))
MOCK = runpy.run_path(str(ROOT / "tests/agents/mock_server.py"))
FEW_SITUATIONS = "--set periods=1 --set busy=0 --set reciprocators=0"  # a language model is asked about each
SHORT_RECORDS = "--set seller_memory=2 --set buyer_memory=1"
SMALL_CAREER = "--set memory=1 --set cost_levels=2 --set price_step=0.25 --set protocol.periods=1"
# The flags that are added to a command with all these words. One after a ! must be missing.
CUTS = {
    ("calibrate", "!--check"): "--starts 1 --steps 5 --set periods=2 --protocol ebay_blind",
    ("compare", "!--game"): "--set periods=2",
    ("compare", "--game"): f"{SMALL_CAREER} --set protocol.busy=0.4 --set protocol.reciprocators=0.5",
    ("design",): f"{SMALL_CAREER} --seconds 15 --workers 1",
    ("reform",): "--setting iterations=2 --seeds 1",
    ("benchmark",): "--decisions 2000",
    ("reproduce", "!--claim"): "--claim identity-fee",
    ("reproduce", "!--quick"): "--quick",
    ("train",): "--setting iterations=2",
    ("market",): "--set rounds=4",
    ("marketplace",): SHORT_RECORDS,
    ("solve", "marketplace"): "--tolerance 0.2",
    ("evaluate", "ebay_classic"): FEW_SITUATIONS,
    ("train", "ebay_classic"): FEW_SITUATIONS,
}


def quick(words):
    def applies(keys):
        return all((key.lstrip("!") in words) != key.startswith("!") for key in keys)

    return [*words, *(flag for keys, flags in CUTS.items() if applies(keys) for flag in flags.split())]


@pytest.fixture
def _logs():
    def log(arm, seed):
        return PLATFORMS["simulate"](PLATFORMS["platform"](0), "open", 2000, seed).assign(arm=arm)

    log("control", 0).drop(columns="arm").to_csv("reviews.csv", index=False)
    for name, other in {"bookings.csv": "treatment", "trial.csv": "coupon"}.items():
        both = pd.concat([log("control", 0), log(other, 1)], ignore_index=True)
        both.assign(trade_id=both.index).to_csv(name, index=False)


@pytest.fixture
def _server(monkeypatch):
    server = MOCK["MockServer"]()
    server.reply = lambda body, _: MOCK["completion"]("", dict.fromkeys(MOCK["options"](body).values(), 0.2))
    monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{server.server_port}/v1")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("FEEDBACK_GAMES_CACHE", "cache")
    yield
    server.shutdown()
    server.server_close()


@pytest.fixture
def _short_fits(monkeypatch):
    monkeypatch.setattr(posterior, "DRAWS", 2)
    monkeypatch.setattr(draws, "DRAWS", 2)
    monkeypatch.setattr(posterior, "MISFIT_CHANCE", 0)  # a search of five steps may stop short of a fit
    brief = partial(calibrate, starts=1, steps=5)
    monkeypatch.setattr(import_module("feedback_games.train.calibration.comparison.compare"), "calibrate", brief)


@pytest.mark.slow
@pytest.mark.usefixtures("jobs_here", "_logs", "_server", "_short_fits")
@pytest.mark.parametrize("page", [page for page, lines in LONG.items() if lines])
def test_long_commands(page, monkeypatch):
    assert main(["solve", "career", *SMALL_CAREER.split(), "--save", "today.json"]) == 0  # for `reform`
    shutil.copy("today.json", "classic.json")
    for words in LONG[page]:
        monkeypatch.setattr("sys.stdin", io.StringIO("positive\n"))
        assert main(quick(words)) == 0, words
