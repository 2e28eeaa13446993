"""A model on this machine, through Transformers.

Questions begin alike, so a batch is packed into one sequence as a tree of tokens. Each token attends only to those that
lead to it, and a beginning that several questions share is computed once. Not every architecture allows that, so the
first batch is checked against a plain pass.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import takewhile
from operator import eq
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from feedback_games.agents.policies.language.backend import Answer, Backend, NoAnswerError, Question, missing_extra
from feedback_games.envs.core.errors import InputError

BATCH_TOKENS = 900  # beyond the first question's; attention's cost grows with the square of it
AGREEMENT = 1e-3  # between a packed and a plain pass, in any token's probability
MOST_THREADS = 16
Tokens = list[int]


class LocalModel(Backend):
    def __init__(self, model: str) -> None:
        self.name, self._source = f"hf:{model}", model
        self._packs: bool | None = None

    def identity(self) -> str:
        """A model from the hub is known by its revision, which names its folder, and any other by its files."""
        config = Path(self._loaded(self._library.utils.cached_file, "config.json"))
        if not Path(self._source).is_dir():
            return f"{self.name}@{config.parent.name}"
        files = sorted(file for file in config.parent.iterdir() if file.is_file())
        return repr([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])

    def answers(self, questions: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        tokens = [self._tokens(question) for question in questions]
        limit = getattr(self._model.config, "max_position_embeddings", None)
        if limit and (longest := max(map(len, tokens))) > limit:
            raise InputError(f"A question has {longest:,} tokens, and {self.name} takes {limit:,}. Use another model.")
        for batch in _batches(tokens):
            with torch.inference_mode(), _all_cores():
                chances = self._next_tokens([tokens[place] for place in batch])
            for place, own in zip(batch, chances, strict=True):
                answer = {letter: float(own[self._letters(letter)].sum()) for letter in questions[place].options}
                if not sum(answer.values()) > 0:
                    raise NoAnswerError(self.name, questions[place], self._tokenizer.decode([int(own.argmax())]))
                yield place, answer

    def _next_tokens(self, batch: Sequence[Tokens]) -> Tensor:
        if self._packs is None:
            try:
                difference = self._packed(batch)[-1] - self._plain(batch[-1])
                self._packs = bool(difference.abs().max() < AGREEMENT)
            except (AttributeError, IndexError, RuntimeError, TypeError, ValueError):
                self._packs = False
        return self._packed(batch) if self._packs else torch.stack([*map(self._plain, batch)])

    def _plain(self, tokens: Tokens) -> Tensor:
        logits: Tensor = self._model(self._tensor([tokens])).logits[0, -1]
        return logits.double().cpu().softmax(-1)

    def _packed(self, batch: Sequence[Tokens]) -> Tensor:
        nodes: dict[tuple[int, int], int] = {}  # by the node before, and the token
        ends = []
        for tokens in batch:
            node = -1
            for token in tokens:
                node = nodes.setdefault((node, token), len(nodes))
            ends.append(node)
        sees = torch.eye(len(nodes), dtype=torch.bool)
        for (before, _), node in nodes.items():
            sees[node] |= sees[before] if before >= 0 else False
        logits: Tensor = self._model(
            self._tensor([[token for _, token in nodes]]),
            attention_mask=(~sees * torch.finfo(self._model.dtype).min)[None, None].to(self._model.device),
            position_ids=(sees.sum(1) - 1)[None].to(self._model.device),
            use_cache=False,
            logits_to_keep=self._tensor(ends),
        ).logits[0]
        return logits.double().cpu().softmax(-1)

    def _tokens(self, question: Question) -> Tokens:
        messages = question.messages()
        if not self._tokenizer.chat_template:
            return list(self._tokenizer.encode("\n\n".join(message["content"] for message in messages)))
        chat = self._tokenizer.apply_chat_template(messages, tokenize=False, continue_final_message=True)
        return list(self._tokenizer.encode(chat, add_special_tokens=False))

    def _letters(self, letter: str) -> Tokens:
        """The tokens that are this letter, with a space before it or without."""
        spellings = (self._tokenizer.encode(text, add_special_tokens=False) for text in (letter, f" {letter}"))
        return list({tokens[0] for tokens in spellings if len(tokens) == 1})

    def _tensor(self, values: Any) -> Tensor:
        return torch.tensor(values, device=self._model.device)

    @cached_property
    def _library(self) -> Any:
        try:
            import transformers
        except ImportError:
            raise missing_extra("transformers", "hf") from None
        transformers.logging.disable_progress_bar()
        return transformers

    @cached_property
    def _tokenizer(self) -> Any:
        return self._loaded(self._library.AutoTokenizer.from_pretrained, trust_remote_code=False)

    @cached_property
    def _model(self) -> Any:
        options = {"trust_remote_code": False, "use_safetensors": True, "dtype": torch.float32}
        model = self._loaded(self._library.AutoModelForCausalLM.from_pretrained, **options)
        return model.to("cuda" if torch.cuda.is_available() else "cpu").eval()

    def _loaded(self, load: Any, *arguments: str, **options: Any) -> Any:
        try:
            return load(self._source, *arguments, **options)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Can't load {self.name}: {str(error).splitlines()[0]} Name a causal language model on Hugging Face, "
                "or its folder. It must have safetensors weights, and no code of its own."
            ) from error


def _batches(tokens: Sequence[Tokens]) -> Iterator[list[int]]:
    """The questions' places, with those that begin alike together."""
    batch, size = list[int](), 0
    for place in sorted(range(len(tokens)), key=tokens.__getitem__):
        if size > BATCH_TOKENS:
            yield batch
            batch, size = [], 0
        if batch:
            alike = takewhile(bool, map(eq, tokens[batch[-1]], tokens[place]))
            size += len(tokens[place]) - sum(alike)
        batch.append(place)
    yield batch


@contextmanager
def _all_cores() -> Iterator[None]:
    """The command line asks for one thread, which suits the learners' small networks."""
    threads = torch.get_num_threads()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    torch.set_num_threads(max(threads, min(cores, MOST_THREADS)))
    try:
        yield
    finally:
        torch.set_num_threads(threads)
