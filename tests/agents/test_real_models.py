"""Transformers itself: a tiny random model made here, and in `make slow` a real one and a real server."""

import json
import os
import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from support import ROOT, refusal

from feedback_games.agents import LanguageModel
from feedback_games.agents.policies.language.questions import Question
from feedback_games.envs import InputError
from feedback_games.train import evaluate

SMALL = "HuggingFaceTB/SmolLM2-135M-Instruct"
SHORT = {"periods": 1, "reciprocators": 0, "busy": 0}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("FEEDBACK_GAMES_CACHE", str(tmp_path / "cache"))


def score(policy):
    return evaluate("ebay_one_sided", parameters=SHORT, policies={"buyer": policy})


WORDS = ["?", "A", "B", "C", "well", "badly", "positive", "negative", "now"]


def saved_model(seed, words=WORDS, template=None, **config):
    from tokenizers import Tokenizer, models, pre_tokenizers
    from transformers import MistralConfig, MistralForCausalLM, PreTrainedTokenizerFast

    tokenizer = Tokenizer(models.WordLevel({word: number for number, word in enumerate(words)}, "?"))
    tokenizer.pre_tokenizer = pre_tokenizers.WhitespaceSplit() if template else pre_tokenizers.Whitespace()
    torch.manual_seed(seed)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
    config = MistralConfig(vocab_size=len(words), initializer_range=0.3, num_key_value_heads=2, **sizes, **config)
    model = MistralForCausalLM(config).eval()
    model.save_pretrained("tiny")
    PreTrainedTokenizerFast(tokenizer_object=tokenizer, chat_template=template).save_pretrained("tiny")
    return model, tokenizer


def chain_model(following, template="{% for m in messages %}{{ m.content }} {% endfor %}"):
    """A model whose next token depends on the last alone, with these chances. By default it is "?"."""
    words = ["?", "Answer:", "A", "B", "C", "**", "<think>"]
    model, _ = saved_model(0, words, template)
    with torch.no_grad():
        for weights in model.model.layers.parameters():
            weights.zero_()
        model.model.embed_tokens.weight.copy_(torch.eye(len(words), 16))
        table = torch.tensor([[following.get(last, {"?": 1}).get(word, 1e-12) for last in words] for word in words])
        model.lm_head.weight[:, : len(words)] = table.log() / 4  # the last norm makes each 1 a 4
    model.save_pretrained("tiny")


def answer_to(text, backend):
    return dict(backend.answers([Question("Rate.", text + end, dict.fromkeys("ABC", "")) for end in ("", " now")]))[0]


def tiny_model(seed, **config):
    model, tokenizer = saved_model(seed, **config)

    def one_by_one(questions):
        texts = ("\n\n".join(message["content"] for message in question.messages()) for question in questions)
        chances = (model(torch.tensor([tokenizer.encode(text).ids])).logits[0, -1].softmax(0) for text in texts)
        return [dict(zip(WORDS, own.tolist(), strict=True)) for own in chances]

    return one_by_one


def test_packed_questions_get_the_answers_of_plain_ones_and_new_weights_are_noticed():
    for seed in range(2):
        plain, model = score(LanguageModel(tiny_model(seed), orders=1)), LanguageModel("hf:tiny", orders=1)
        assert score(model).strategies["buyer"].chances == pytest.approx(plain.strategies["buyer"].chances, abs=1e-5)
        assert model.backend._packs
        assert np.ptp(plain.strategies["buyer"].chances, axis=0).max() > 1e-4


@pytest.mark.slow
def test_new_weights_are_noticed_in_files_of_the_same_size_and_age():
    for seed in range(2):
        plain = score(LanguageModel(tiny_model(seed)))
        for file in Path("tiny").iterdir():
            os.utime(file, (0, 0))
        assert score("hf:tiny").payoffs == pytest.approx(plain.payoffs, abs=1e-5)


@pytest.mark.slow
def test_a_loaded_model_is_dropped_when_its_folder_changes():
    seat = LanguageModel("hf:tiny")
    for seed in range(2):
        plain = score(LanguageModel(tiny_model(seed)))
        assert score(seat).payoffs == pytest.approx(plain.payoffs, abs=1e-5)


@pytest.mark.slow
def test_a_sliding_window_holds_after_questions_that_fit_in_it():
    plain, backend = tiny_model(0, sliding_window=12), LanguageModel("hf:tiny").backend
    for text in ("well", "badly " * 9 + "well " * 12):
        expected = plain([Question("Rate.", text, {})])[0]
        assert answer_to(text, backend)["A"] == pytest.approx(expected["A"], abs=1e-5)


def test_markup_is_followed_to_its_letter():
    chain_model({"Answer:": {"**": 0.8, "A": 0.2}, "**": {"B": 0.75, "C": 0.25}})
    found = answer_to("well", LanguageModel("hf:tiny").backend)
    assert found == pytest.approx({"A": 0.2, "B": 0.6, "C": 0.2, "?": 0}, abs=1e-3)


def test_a_letter_within_reasoning_is_no_answer():
    chain_model({"Answer:": {"<think>": 0.99, "A": 0.01}, "<think>": {"B": 1}})
    with pytest.raises(InputError, match="spent its reply on reasoning"):
        answer_to("well", LanguageModel("hf:tiny").backend)


@pytest.mark.parametrize("opening", ["<think>", "<think> </think>"])
def test_a_chat_template_leaves_no_reasoning_open(opening):
    template = "{{ messages[0].content }} " + opening + " {{ messages[1].content }}"
    saved_model(0, ["?", "<think>", "</think>", "Answer:"], template)
    assert LanguageModel("hf:tiny").backend._tokens(Question("Rate.", "well", {})) == [0, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("model.safetensors", lambda stored: stored[:100], "Can't run"),
        (
            "chat_template.jinja",
            lambda _: b"{{ raise_exception('Only users may speak') }}{{ content }}",
            "Only users may speak",
        ),
        ("config.json", lambda stored: stored.replace(b'layers": 2', b'layers": 3'), "has no weights for"),
    ],
)
def test_a_damaged_model_is_refused(file, change, message):
    chain_model({})
    Path("tiny", file).write_bytes(change(Path("tiny", file).read_bytes()))
    with pytest.raises(InputError, match=message):
        score("hf:tiny")


def test_a_models_own_code_is_never_run(capsys):
    tiny_model(0)
    Path("tiny/own.py").write_text("open('ran', 'w')")
    own = {"model_type": "own", "auto_map": {"AutoConfig": "own.Config", "AutoModelForCausalLM": "own.Model"}}
    Path("tiny/config.json").write_text(json.dumps(own))
    Path("quiet.py").write_text(
        "from feedback_games.agents import LanguageModel\nseat = LanguageModel('hf:tiny', progress=False)"
    )
    assert "no code of its own" in refusal(capsys, "evaluate", "ebay_one_sided", "--policy", "buyer=quiet.py:seat")
    assert not Path("ran").exists()


def test_the_published_models_play_about_as_well_as_uniform_play():
    for scores in json.loads((ROOT / "results/models.json").read_text()).values():
        gaps = [score["relative_gap"] for score in scores.values()]
        assert gaps == pytest.approx([scores["uniform"]["relative_gap"]] * 3, abs=0.04)


@pytest.mark.slow
def test_the_small_model_gets_its_published_score():
    published = json.loads((ROOT / "results/models.json").read_text())["ebay_blind"][SMALL.partition("/")[2]]
    today = runpy.run_path(str(ROOT / "studies/run_models.py"))["score"]("ebay_blind", f"hf:{SMALL}")
    assert today["relative_gap"] == pytest.approx(published["relative_gap"], abs=1e-3)
    assert today["behaviour"] == pytest.approx(published["behaviour"], abs=1e-3)


@pytest.mark.slow
def test_the_client_works_with_a_real_server(monkeypatch):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [
        Path(sys.executable).with_name("transformers"),
        "serve",
        SMALL,
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{port}/v1")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    with subprocess.Popen(command) as server:
        try:
            while server.poll() is None and socket.socket().connect_ex(("127.0.0.1", port)):
                time.sleep(0.5)
            found = score(LanguageModel(f"openai:{SMALL}", samples=6, concurrency=1))
        finally:
            server.kill()
    facts = found.language_models["buyer"]
    assert (facts["situations"], facts["asked_now"]) == (2, facts["questions"])
    assert found.exact != facts["sampled"]
