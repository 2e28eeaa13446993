"""Language models in a seat: stand-ins with known strategies, and a mock server's faults."""

import json
import os
import shutil
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from mock_server import MockServer, completion, failure, options
from support import BRIEF, refusal, run_json

from feedback_games.agents import Batched, LanguageModel, Mixture
from feedback_games.agents.policies.language.cache import CHECKS
from feedback_games.agents.policies.language.questions import letter_of
from feedback_games.envs import InputError, Wording
from feedback_games.train import crossplay, evaluate, play, sweep, train

GAME, SHORT, KEY = "ebay_one_sided", {"periods": 1}, "sk-secret-123"
TINY = SHORT | {"reciprocators": 0, "busy": 0}  # two situations
QUESTIONS = 8 * 3  # situations and orders
MIXED = {"don't rate now": 0.2, "rate positive": 0.5, "rate negative": 0.3}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("FEEDBACK_GAMES_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def server(monkeypatch, tmp_path):
    mock = MockServer()
    mock.reply = lambda body, _: mixed(body)
    monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{mock.server_port}/v1")
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))  # or each client reads all the system's certificates
    yield mock
    mock.shutdown()
    mock.server_close()


def mixed(body):
    return completion("", {f" {letter}": 0.8 * MIXED[words] for words, letter in options(body).items()} | {"So": 0.2})


def chances(body, spelling="{}", strategy=MIXED):
    """Of the letters' tokens, the likeliest first."""
    found = {spelling.format(letter): strategy[words] for words, letter in options(body).items()}
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def likeliest(body):
    return next(iter(chances(body)))


def score(policy="openai:mock", parameters=SHORT):
    return evaluate(GAME, parameters=parameters, policies={"buyer": policy})


def known_score(parameters=SHORT):
    return score(lambda legal: {"wait": 0.2, "positive": 0.5, "negative": 0.3}, parameters)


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
    assert (found.exact, len(found.warnings)) == (False, 2)
    assert "As estimated" in str(found)


@pytest.mark.parametrize("given", [{"<think>": 0.6, "A": 0.4}, {"**": 0.9, "A": 0.1}, {"Okay": 0.9, "A": 0.01}, {}])
def test_a_function_that_is_set_on_something_else_is_refused(given):
    with pytest.raises(InputError, match="none of the letters"):
        score(LanguageModel(lambda questions: [given] * len(questions)))


def test_an_inexact_model_makes_its_mixture_inexact():
    partial = LanguageModel(lambda questions: [{"A": 0.3}] * len(questions))
    assert not score(Mixture([partial, "truthful"])).exact


@pytest.mark.parametrize(
    ("letter", "replies"),
    [
        (
            "B",
            ["B", " B) wait", "**B**", "Answer: (B)", "Option B.", "<think>A.</think>\nB", "<answer>B", "\\boxed{B}"],
        ),
        ("?", ["", "\n**", "Answer:", "<think>A.", "[THINK]A.", "<think></think>", "<|channel|>A."]),
        (None, ["A good question", "But", "I'm sorry", "<|im_end|>", "</s>", "Answering"]),
    ],
)
def test_a_replys_letter_follows_its_reasoning_and_markup(letter, replies):
    assert [*map(letter_of, replies)] == [letter] * len(replies)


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
    assert (score().payoffs, len(server.calls)) == (found.payoffs, QUESTIONS + CHECKS)
    found.save("model.json")
    assert score("model.json").payoffs == pytest.approx(found.payoffs)


def without_the_chosen_token(body):
    status, reply = completion("", chances(body))
    del reply["choices"][0]["logprobs"]["content"][0]["top_logprobs"][0]
    return status, reply


def refusing(refuses, complaint):
    return lambda body: failure(400, complaint) if refuses(body) else completion("", chances(body))


def after(*tokens):
    return lambda body: completion("", *({token: 0.99999, "A": 1e-9} for token in tokens), chances(body))


READABLE = {
    "repeats the begun answer": after("Answer", ":"),
    "markup": after("\n", "**"),
    "an empty thought": after("<think>", "\n\n", "</think>", "\n\n"),
    "byte pairs": lambda body: completion(likeliest(body), chances(body, "Ġ{}")),
    "sentence pieces": lambda body: completion(likeliest(body), chances(body, "▁{}")),
    "markup in the token": lambda body: completion("", chances(body, "({}")),
    "no chosen token": without_the_chosen_token,
    "no begun reply": refusing(lambda body: body["messages"][-1]["role"] == "assistant", "Bad order of messages"),
    "short lists only": refusing(lambda body: body["top_logprobs"] > 5, "top_logprobs may be 5 at most"),
    "another limit": refusing(lambda body: "max_tokens" in body, "Use max_completion_tokens"),
}


@pytest.mark.parametrize("kind", READABLE)
def test_the_answers_own_token_is_read(server, kind):
    server.reply = lambda body, _: READABLE[kind](body)
    found = score(parameters=TINY)
    assert (found.exact, found.payoffs) == (True, pytest.approx(known_score(TINY).payoffs))


def thinks_unseen(body, other):
    return completion(other, {other: 1}, finish="stop") if "max_tokens" not in body else completion()


# Each gets the letter of the rating that it always ends on, whatever its first tokens suggest.
UNREADABLE = {
    "markup at times": lambda body, end: completion(end, {end: 0.1, "**": 0.5, likeliest(body): 0.4}),
    "a thought": lambda _, end: completion("", {"<think>": 1}, {"Hm": 0.5, "A": 0.5}, {"</think>": 1}, {end: 1}),
    "a thought apart": lambda body, end: completion(end, {end: 0.5, likeliest(body): 0.5}, reasoning_content="Hm"),
    "a thought that takes the budget": thinks_unseen,
    "little on the letters": lambda body, end: completion(end, {end: 0.1, "So": 0.7, likeliest(body): 0.2}),
    "no distribution": lambda body, end: completion(end, {end: 1, likeliest(body): 1}),
}


@pytest.mark.parametrize("kind", UNREADABLE)
def test_probabilities_that_are_not_the_answers_give_way_to_sampling(server, kind):
    server.reply = lambda body, _: UNREADABLE[kind](body, options(body)["rate negative"])
    found = score(LanguageModel("openai:mock", samples=2), TINY)
    assert (found.exact, found.language_models["buyer"]["sampled"]) == (False, True)
    assert found.payoffs == pytest.approx(score(lambda legal: {"negative": 1}, TINY).payoffs)


@pytest.mark.slow
def test_a_later_question_can_start_the_sampling(server):
    late = UNREADABLE["markup at times"]
    server.reply = lambda body, number: mixed(body) if number < 9 else late(body, options(body)["rate negative"])
    found = score(LanguageModel("openai:mock", samples=2))
    assert (found.exact, found.payoffs) == (False, pytest.approx(score(lambda legal: {"negative": 1}).payoffs))


def test_a_list_that_turns_short_is_refused_with_a_way_on(server):
    server.reply = lambda body, number: mixed(body) if number == 1 else completion("A", {"A": 0.9})
    with pytest.raises(InputError, match=r"from 4 tokens to 1.*always_sample"):
        score()
    assert not score(LanguageModel("openai:mock", always_sample=True, samples=2), TINY).exact


@pytest.mark.parametrize("other", [(0.3, 0.2, 0.5), (0.21, 0.49, 0.3)])
def test_another_model_under_the_same_name_is_asked_anew(server, other):
    seat = LanguageModel("openai:mock")
    score(seat)
    server.reply = lambda body, _: completion("", chances(body, strategy=dict(zip(MIXED, other, strict=True))))
    second = score(lambda legal: dict(zip(("wait", "positive", "negative"), other, strict=True)))
    assert (score(seat).payoffs, len(server.calls)) == (pytest.approx(second.payoffs), 2 * QUESTIONS)


def test_a_change_of_model_in_mid_evaluation_is_not_kept(server):
    server.reply = lambda body, number: completion("A", {"A": 1}) if 20 < number <= QUESTIONS else mixed(body)
    score()
    assert score().payoffs == pytest.approx(known_score().payoffs)


@pytest.mark.slow
def test_sampled_replies_are_reused_only_on_the_users_word(server):
    for words, action in {"rate positive": "positive", "rate negative": "negative"}.items():
        server.reply = lambda body, _, words=words: completion(options(body)[words])
        found = score(LanguageModel("openai:mock", samples=2))
        assert found.payoffs == pytest.approx(score(lambda legal, action=action: {action: 1}).payoffs)
    again = score(LanguageModel("openai:mock", samples=2, unchanged=True))
    assert (again.payoffs, again.language_models["buyer"]["asked_now"]) == (found.payoffs, 0)


def test_a_functions_changed_data_changes_its_answers():
    data = {}
    seat = LanguageModel(
        lambda questions: [{k: float(a == data["move"]) for k, a in q.options.items()} for q in questions]
    )
    for data["move"] in ("wait", "positive"):
        assert score(seat).behaviour["buyer_rates"] == pytest.approx(
            score(lambda legal: {data["move"]: 1}).behaviour["buyer_rates"]
        )


def cached_by_release_0_3(model):
    """A copy of that release's file, under the name that it has for this server's port.

    The model `read` played MIXED, but the lists for 3 questions were cut short, and 2 replies began with <think>.
    The model `drawn` gave no log probabilities, and always rated negative.
    """

    def name(address):
        return f"answers-1-{sha256(json.dumps([f'openai:{model} at {address}']).encode()).hexdigest()[:32]}.jsonl"

    Path("cache").mkdir()
    written = Path(__file__).with_name("cache_format1") / name("127.0.0.1:43861/v1")
    return Path(shutil.copy(written, Path("cache", name(os.environ["OPENAI_BASE_URL"].removeprefix("http://")))))


def test_of_format_1_the_sound_answers_are_reused_and_the_file_is_left_whole(server):
    file = cached_by_release_0_3("read")
    stored, server.reply = file.read_bytes(), lambda body, _: completion("", chances(body))
    for spoiled in (5, 0):
        found = score("openai:read")
        assert (found.exact, found.payoffs) == (True, pytest.approx(known_score().payoffs))
        assert found.language_models["buyer"]["asked_now"] == spoiled
    server.reply = lambda *_: completion("A", {"A": 1})
    assert score("openai:read").payoffs == pytest.approx(score("uniform").payoffs)
    assert file.read_bytes() == stored


def test_of_format_1_the_sampled_replies_open(server):
    cached_by_release_0_3("drawn")
    found = score(LanguageModel("openai:drawn", samples=2, always_sample=True, unchanged=True))
    assert (found.exact, server.calls) == (False, [])
    assert found.payoffs == pytest.approx(score(lambda legal: {"negative": 1}).payoffs)


def test_a_server_that_shows_only_its_likeliest_token_is_sampled(server):
    server.reply = lambda *_: completion("A", {"A": 0.6})
    assert score(LanguageModel("openai:mock", samples=2), TINY).language_models["buyer"]["sampled"]


def test_another_wording_or_game_is_asked_anew(server):
    class Curt(Wording):
        def introduction(self):
            return "Rate."

    score()
    assert score(LanguageModel("openai:mock", wording=Curt)).language_models["buyer"]["wording"] == "Curt 2"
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
    assert len(server.calls) == QUESTIONS - 10 + CHECKS


@pytest.mark.parametrize(
    "fault", [failure(429, "slow"), failure(503, "busy"), None, completion("Hm", {"Hm": 1}), completion(refusal="No.")]
)
def test_a_passing_fault_is_retried(server, fault):
    server.reply = lambda body, number: fault if number in (1, 5) else mixed(body)
    found = score(LanguageModel("openai:mock", timeout=0.7), TINY)
    assert (found.exact, found.payoffs) == (True, pytest.approx(known_score(TINY).payoffs))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (failure(401, f"Wrong key {KEY[:-2]}"), "Check OPENAI_API_KEY"),
        (failure(404, f"No such model for {KEY}"), "No such model"),
        (failure(403, f"{KEY[:9]}*** is blocked"), "is blocked"),
        (failure(400, f"Bad token ***{KEY[-4:]}"), "Bad token"),
        (completion(f"Hello {KEY[2:]}"), "Hello"),
        (completion(reasoning_content="Let me see"), "spent its reply on reasoning"),
        ((200, {"choices": "A"}), "no chat completion"),
        ((200, {"choices": [{"message": {"content": "A"}, "logprobs": {"content": [1]}}]}), "no chat completion"),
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
        score(parameters=TINY)
    assert message in str(raised.value)
    shown = str(raised.value) + capsys.readouterr().err
    assert not any(piece in shown for piece in (KEY[3:9], KEY[-4:]))
    server.reply = lambda body, _: mixed(body)
    found = score(parameters=TINY)
    assert (found.exact, found.payoffs) == (True, pytest.approx(known_score(TINY).payoffs))


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("OPENAI_API_KEY", "sk-secret\u2026"),
        ("OPENAI_API_KEY", "sk-\nsecret"),
        ("OPENAI_BASE_URL", "http://me:secret@127.0.0.1:port"),
    ],
)
def test_a_mistyped_variable_is_named_and_not_shown(server, variable, value, monkeypatch, capsys):
    monkeypatch.setenv(variable, value)
    message = refusal(capsys, "evaluate", GAME, "--policy", "buyer=openai:mock")
    assert (variable in message, "secret" in message) == (True, False)


@pytest.mark.slow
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
    assert (len(sweep("grid.toml").runs), len(server.calls)) == (2, QUESTIONS + CHECKS)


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


def test_a_model_that_buys_ratings_in_the_erc_8004_registry_is_scored_as_a_function_that_does(server):
    def reply(body, _):
        offered = options(body)
        wished = (words for words in offered if words.startswith(("buy a positive", "keep the money", "leave your")))
        return completion("", {offered[min(wished)]: 1.0})

    def seller(legal):
        return {next(action for action in ("false_trade", "cheat", "carry_on") if action in legal): 1}

    server.reply, given = reply, {"memory": 1, "cost_levels": 1, "preparations": 2}
    model, function = (
        evaluate("erc8004", parameters=given, policies={"seller": own, "buyer": "truthful"})
        for own in ("openai:mock", seller)
    )
    assert model.exact
    assert model.behaviour["false_trades"] > 0.4
    assert model.behaviour == pytest.approx(function.behaviour)
