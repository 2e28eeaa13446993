"""Language models in a seat: stand-ins with known strategies, and a mock server's faults."""

import json
from pathlib import Path

import numpy as np
import pytest
from mock_server import MockServer, completion, failure, options
from support import BRIEF, refusal, run_json

from feedback_games.agents import Batched, LanguageModel
from feedback_games.envs import InputError, Wording
from feedback_games.train import crossplay, evaluate, play, sweep, train

GAME, SHORT, KEY = "ebay_one_sided", {"periods": 1}, "sk-secret-123"
QUESTIONS = 8 * 3  # situations and orders
MIXED = {"don't rate now": 0.2, "rate positive": 0.5, "rate negative": 0.3}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("FEEDBACK_GAMES_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def server(monkeypatch):
    mock = MockServer()
    mock.reply = lambda body, _: mixed(body)
    monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{mock.server_port}/v1")
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield mock
    mock.shutdown()
    mock.server_close()


def mixed(body):
    return completion("", {f" {letter}": 0.8 * MIXED[words] for words, letter in options(body).items()} | {"So": 0.2})


def score(policy="openai:mock"):
    return evaluate(GAME, parameters=SHORT, policies={"buyer": policy})


def known_score():
    return score(lambda legal: {"wait": 0.2, "positive": 0.5, "negative": 0.3})


def test_a_stand_in_that_reads_the_words_gets_its_strategys_score():
    def imitator(questions):
        def move(text):
            return (
                "positive" if "rated you positive" in text else "negative" if "rated you negative" in text else "wait"
            )

        return [{letter: float(action == move(q.text)) for letter, action in q.options.items()} for q in questions]

    found, known = (evaluate("ebay_classic", policies={"seller": p}) for p in (LanguageModel(imitator), "imitator"))
    assert (found.payoffs, found.gains, found.behaviour) == (known.payoffs, known.gains, known.behaviour)
    facts = found.language_models["seller"]
    assert (found.exact, facts["legal"], facts["order_effect"], facts["questions"]) == (True, 1, 0, 3 * 88)


def test_a_taste_for_the_first_letter_averages_out_and_is_reported():
    found = score(LanguageModel(lambda questions: [{"A": 0.3, "Well": 0.7}] * len(questions)))
    assert found.payoffs == pytest.approx(score("uniform").payoffs)
    facts = found.language_models["buyer"]
    assert (facts["legal"], facts["order_effect"]) == pytest.approx((0.3, 2 / 3))
    assert len(found.warnings) == 2


def test_a_batched_policy_is_asked_once_in_each_situation():
    batches = []

    def truthful(situations):
        batches.append(len(situations))
        return ["positive" if seen.satisfied else "negative" for seen in situations]

    played = crossplay("ebay_classic", {"buyer": [Batched(truthful, size=50)]})
    assert batches == [50, 38]
    known = evaluate("ebay_classic", policies={"buyer": "truthful", "seller": played.policies["seller"][0]})
    assert (played.results[0][0].exact, played.results[0][0].payoffs) == (True, known.payoffs)


def test_log_probabilities_give_the_exact_score_and_are_paid_for_once(server, capsys):
    found = score()
    assert f"Asking openai:mock {QUESTIONS} questions" in capsys.readouterr().err
    assert (found.exact, found.payoffs) == (True, pytest.approx(known_score().payoffs))
    assert found.language_models["buyer"]["legal"] == pytest.approx(0.8)
    assert server.calls[0]["messages"][-1] == {"role": "assistant", "content": "Answer:"}
    assert (score().payoffs, len(server.calls)) == (found.payoffs, QUESTIONS)
    found.save("model.json")
    assert score("model.json").payoffs == pytest.approx(found.payoffs)


def test_a_server_that_repeats_the_begun_answer_is_read_at_its_letter(server):
    def echo(body, _):
        status, reply = mixed(body)
        begun = (completion("", {token: 0.999, "A": 0.001})[1] for token in ("Answer", ":"))
        reply["choices"][0]["logprobs"]["content"][:0] = [c["choices"][0]["logprobs"]["content"][0] for c in begun]
        return status, reply

    server.reply = echo
    assert score().payoffs == pytest.approx(known_score().payoffs)


def test_a_server_that_shows_only_its_likeliest_token_is_sampled(server):
    server.reply = lambda *_: completion("A", {"A": 0.6})
    assert score(LanguageModel("openai:mock", samples=2)).language_models["buyer"]["sampled"]


def test_another_wording_or_game_is_asked_anew(server):
    class Curt(Wording):
        def introduction(self):
            return "Rate."

    score()
    assert score(LanguageModel("openai:mock", wording=Curt)).language_models["buyer"]["wording"] == "Curt 1"
    evaluate(GAME, parameters=SHORT | {"voice": 1}, policies={"buyer": "openai:mock"})
    assert len(server.calls) == 3 * QUESTIONS


def test_an_interrupted_evaluation_resumes(server):
    server.reply = lambda body, number: mixed(body) if number <= 10 else failure(429, "slow down")
    with pytest.raises(InputError, match=r"slow down.*Wait"):
        score(LanguageModel("openai:mock", retries=1))
    cached = next(Path("cache").glob("*.jsonl"))
    cached.write_bytes(cached.read_bytes() + b'\n["cut of')
    server.reply, server.calls = lambda body, _: mixed(body), []
    assert score().payoffs == pytest.approx(known_score().payoffs)
    assert len(server.calls) == QUESTIONS - 10


@pytest.mark.parametrize(
    "fault", [failure(429, "slow"), failure(503, "busy"), None, completion("Hm", {"Hm": 1}), completion(refusal="No.")]
)
def test_a_passing_fault_is_retried(server, fault):
    server.reply = lambda body, number: fault if number in (1, 5) else mixed(body)
    found = score(LanguageModel("openai:mock", timeout=0.7))
    assert (found.exact, found.payoffs) == (True, pytest.approx(known_score().payoffs))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (failure(401, f"Wrong key {KEY[:-2]}"), "Check OPENAI_API_KEY"),
        (failure(404, f"No such model for {KEY}"), "No such model"),
        (completion(refusal="I won't."), "I won't."),
        (completion("A good question"), "A good question"),
        (completion("Hm", {"Hm": 1}), "none of the letters A, B, C"),
        ((200, {"choices": []}), "no chat completion"),
        ((200, "<html>"), "failed"),
    ],
)
def test_a_lasting_fault_is_reported_and_leaves_nothing_behind(server, fault, message, capsys):
    server.reply = lambda *_: fault
    with pytest.raises(InputError) as raised:
        score()
    assert message in str(raised.value)
    assert KEY[:-2] not in str(raised.value) + capsys.readouterr().err
    server.reply = lambda body, _: mixed(body)
    found = score()
    assert (found.exact, found.payoffs) == (True, pytest.approx(known_score().payoffs))


@pytest.mark.parametrize("refuses", [False, True])
def test_without_log_probabilities_replies_are_sampled(server, refuses):
    rng = np.random.default_rng(0)

    def reply(body, number):
        if refuses and body.get("logprobs"):
            return failure(400, "logprobs are not supported")
        words = rng.choice(list(MIXED), p=list(MIXED.values()))
        return completion("Let me think" if number % 10 == 0 else f" {options(body)[words]}) {words}")

    server.reply = reply
    found, truth = score(LanguageModel("openai:mock", samples=30, concurrency=1)), known_score()
    assert not found.exact
    assert found.language_models["buyer"]["legal"] == pytest.approx(0.9, abs=0.02)
    low, high = found.reply_intervals["buyer_rates"]
    # The situations' chances give the standard error: 30 draws in each, with a variance of 0.16.
    error = np.sqrt((found.strategies["buyer"].visits ** 2).sum() * 0.16 / 30)
    assert high - low == pytest.approx(2 * 1.96 * error, rel=0.3)
    assert found.behaviour["buyer_rates"] == pytest.approx(truth.behaviour["buyer_rates"], abs=3.5 * error)


def test_a_run_against_a_model_opens_without_it(server, capsys):
    frozen = {"parameters": SHORT, "policies": {"buyer": "openai:mock"}}
    trained = train("ebay_deadline", settings=BRIEF, out="run", **frozen)
    assert trained.language_models["buyer"]["model"] == "openai:mock"
    assert not any(KEY.encode() in file.read_bytes() for file in Path().rglob("*") if file.is_file())
    Path("cache").rename("gone")
    server.calls = []
    assert run_json(capsys, "evaluate", "run")["payoffs"] == pytest.approx(trained.payoffs)
    assert "only if you name it" in refusal(capsys, "evaluate", "run", "--set", "voice=1")
    assert "only if you name it" in refusal(capsys, "train", "ebay_deadline", "--resume", "--out", "run")
    assert server.calls == []


def test_a_sweep_asks_once_for_all_its_seeds(server, jobs_here):
    Path("grid.toml").write_text(
        'environments = "ebay_deadline"\nseeds = 2\n[parameters]\nperiods = 1\n[policies]\nbuyer = "openai:mock"\n'
        "[settings]\niterations = 2\nbatch = 512"
    )
    assert (len(sweep("grid.toml").runs), len(server.calls)) == (2, QUESTIONS)


def test_a_person_gets_the_models_words(server):
    shown = []
    options = {"parameters": SHORT, "seed": 0, "ask": lambda _: "rate positive", "show": shown.append}
    play("ebay_deadline", "seller", policies={"buyer": "openai:mock"}, **options)
    assert len(server.calls) == 3
    told, asked = " ".join(" ".join(shown).split()), json.dumps(server.calls[0])
    assert all(text in told and text in asked for text in ("both decide at the same moment", "You haven't rated."))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("ebay_blind --policy buyer=openai:", "Write hf:MODEL_OR_FOLDER"),
        ("marketplace --policy buyer=openai:mock", "has rules to tell it"),
        ("effort --set price_step=0.01 --policy buyer=openai:mock", "larger price_step"),
    ],
)
def test_bad_input_is_named(words, message, server, capsys):
    assert message in refusal(capsys, "evaluate", *words.split())
