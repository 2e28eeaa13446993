"""Transformers itself: a tiny random model made here, and in `make slow` a real one and a real server."""

import json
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
from feedback_games.train import evaluate

SMALL = "HuggingFaceTB/SmolLM2-135M-Instruct"
SHORT = {"periods": 1, "reciprocators": 0, "busy": 0}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("FEEDBACK_GAMES_CACHE", str(tmp_path / "cache"))


def score(policy):
    return evaluate("ebay_one_sided", parameters=SHORT, policies={"buyer": policy})


def tiny_model(seed):
    from tokenizers import Tokenizer, models, pre_tokenizers
    from transformers import LlamaConfig, LlamaForCausalLM, PreTrainedTokenizerFast

    words = ["?", "A", "B", "C", "well", "badly", "positive", "negative", "now"]
    tokenizer = Tokenizer(models.WordLevel({word: number for number, word in enumerate(words)}, "?"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    torch.manual_seed(seed)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
    model = LlamaForCausalLM(LlamaConfig(vocab_size=len(words), initializer_range=0.3, **sizes)).eval()
    model.save_pretrained("tiny")
    PreTrainedTokenizerFast(tokenizer_object=tokenizer).save_pretrained("tiny")

    def one_by_one(questions):
        texts = ("\n\n".join(message["content"] for message in question.messages()) for question in questions)
        chances = (model(torch.tensor([tokenizer.encode(text).ids])).logits[0, -1].softmax(0) for text in texts)
        return [dict(zip(words, own.tolist(), strict=True)) for own in chances]

    return one_by_one


def test_packed_questions_get_the_answers_of_plain_ones_and_new_weights_are_noticed():
    for seed in range(2):
        plain, model = score(LanguageModel(tiny_model(seed), orders=1)), LanguageModel("hf:tiny", orders=1)
        assert score(model).strategies["buyer"].chances == pytest.approx(plain.strategies["buyer"].chances, abs=1e-5)
        assert model.backend._packs
        assert np.ptp(plain.strategies["buyer"].chances, axis=0).max() > 1e-4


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
