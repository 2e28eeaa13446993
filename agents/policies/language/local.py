"""A model on this machine, through Transformers.

Questions begin alike, so a batch is packed into one sequence as a tree of tokens. Each token attends only to those that
lead to it, and a beginning that several questions share is computed once. Not every architecture allows that, and a
sliding window allows it only for short questions, so each set of questions is first checked against plain passes.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import product, takewhile
from operator import eq
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from feedback_games.agents.devices import usable_cores
from feedback_games.agents.policies.language import questions
from feedback_games.agents.policies.language.questions import Answer, Question, letter_of
from feedback_games.agents.policies.networks import torch_threads
from feedback_games.envs.core.errors import InputError

BATCH_TOKENS = 900  # beyond the first question's; attention's cost grows with the square of it
AGREEMENT = 1e-3  # between a packed and a plain pass, in any token's log probability
TOP_TOKENS = 256  # that are read besides the letters
DEPTH, BREADTH = 6, 6  # tokens of markup that are followed in a row, and at a time
MOST_THREADS = 16
Tokens = list[int]
Reply = tuple[int, ...]
Beginnings = dict[Reply, float]  # of replies, which exclude each other, with their probabilities


class LocalModel:
    def __init__(self, model: str) -> None:
        self.name, self._source = f"hf:{model}", model
        self._version: object = None
        self._packs = False

    def open(self) -> str:
        """A model from the hub is known by its revision, which names its folder, and any other by its files."""
        with self._running():
            folder = Path(self._library.utils.cached_file(self._source, "config.json")).parent
        version: object = folder.name
        if Path(self._source).is_dir():
            files = sorted(file for file in folder.iterdir() if file.is_file())
            version = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        if version != self._version:
            self._version = version
            for loaded in ("_model", "_tokenizer"):
                vars(self).pop(loaded, None)
        # No file of format 1 has this name. Nothing in those shows whether packing spoiled an answer.
        return f"hf:{version}"

    def answers(self, asked: Sequence[Question]) -> Iterator[tuple[int, Answer]]:
        with self._running():
            tokens = [self._tokens(question) for question in asked]
            limit, needed = getattr(self._model.config, "max_position_embeddings", None), max(map(len, tokens)) + DEPTH
            if limit and needed > limit:
                raise InputError(f"{self.name} takes {limit:,} tokens, and we need {needed:,}. Use another model.")
            batches, expected = list(_batches(tokens)), list[Reply]()
            self._packs = self._can_pack(tokens, batches[0])
        for batch in batches:
            with self._running():
                found, expected = self._replies([(tokens[place], asked[place]) for place in batch], expected)
            for place, own in zip(batch, found, strict=True):
                replies = [(self._text(reply), chance) for reply, chance in own.items()]
                yield place, questions.answer_from(replies, self.name, asked[place])

    def _can_pack(self, tokens: Sequence[Tokens], batch: Sequence[int]) -> bool:
        """A model may change its ways at any length, so the shortest and the longest sequence join a full batch."""
        longest = max(tokens, key=len)
        extremes = [min(tokens, key=len), longest + longest[-DEPTH:]]
        try:
            packed = self._packed([*(tokens[place] for place in batch), *extremes])[-2:]
        except (AttributeError, IndexError, RuntimeError, TypeError, ValueError):
            return False
        return torch.allclose(packed, self._plain(extremes), rtol=0, atol=AGREEMENT)

    def _replies(
        self, batch: Sequence[tuple[Tokens, Question]], expected: Sequence[Reply]
    ) -> tuple[list[Beginnings], list[Reply]]:
        """A reply that begins with markup, such as "**", is followed to its letter.

        Also gives the markup that was followed most. The next batch gets that as `expected`, and saves a pass by it.
        """
        found: list[Beginnings] = [{(): 1.0} for _ in batch]
        logs: dict[tuple[int, Reply], Tensor] = {}
        followed = Counter[Reply]()
        ahead = list(product(range(len(batch)), expected)) if self._packs else []
        next_tokens = self._packed if self._packs else self._plain
        for _ in range(DEPTH):
            open_ends = [(n, reply) for n, own in enumerate(found) for reply in self._to_follow(own)]
            if new := [end for end in [*open_ends, *ahead] if end not in logs]:
                logs |= zip(new, next_tokens([[*batch[n][0], *reply] for n, reply in new]), strict=True)
            for n, reply in open_ends:
                line = logs[n, reply]
                read = [*line.topk(min(TOP_TOKENS, len(line))).indices.tolist(), *self._letters(batch[n][1])]
                chances = (found[n].pop(reply) * line[read].double().exp()).tolist()
                found[n] |= {(*reply, token): chance for token, chance in zip(read, chances, strict=True)}
            followed.update(reply for _, reply in open_ends if reply)
            if not open_ends:
                break
        return found, [reply for reply, _ in followed.most_common(2 * BREADTH)]

    def _to_follow(self, replies: Beginnings) -> list[Reply]:
        undecided = {reply: p for reply, p in replies.items() if letter_of(self._text(reply)) == questions.UNDECIDED}
        if sum(undecided.values()) <= questions.MOST_UNDECIDED:
            return []
        return sorted(undecided, key=undecided.__getitem__, reverse=True)[:BREADTH]

    def _plain(self, batch: Sequence[Tokens]) -> Tensor:
        """The next token's log probabilities, a line for each sequence."""
        logits = [self._model(self._tensor([tokens]), use_cache=False).logits[0, -1].clone() for tokens in batch]
        return torch.stack(logits).cpu().log_softmax(-1)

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
        return logits.cpu().log_softmax(-1)

    def _tokens(self, question: Question) -> Tokens:
        messages = question.messages()
        if not self._tokenizer.chat_template:
            return list(self._tokenizer.encode("\n\n".join(message["content"] for message in messages)))
        options = {"continue_final_message": True, "enable_thinking": False}
        chat = self._tokenizer.apply_chat_template(messages, tokenize=False, **options)
        return list(self._tokenizer.encode(_outside_thoughts(chat, question), add_special_tokens=False))

    def _letters(self, question: Question) -> Tokens:
        """The tokens that are its letters, with a space before them or without."""
        texts = (space + letter for letter in question.options for space in ("", " "))
        spellings = (self._tokenizer.encode(text, add_special_tokens=False) for text in texts)
        return [tokens[0] for tokens in spellings if len(tokens) == 1]

    def _text(self, reply: Sequence[int]) -> str:
        # A model may have more outputs than its tokenizer has tokens.
        return "".join(questions.spelled(token or "\0") for token in self._tokenizer.convert_ids_to_tokens(reply))

    def _tensor(self, values: Any) -> Tensor:
        return torch.tensor(values, device=self._model.device)

    @cached_property
    def _library(self) -> Any:
        transformers = questions.optional_library("transformers", "hf")
        transformers.logging.disable_progress_bar()
        return transformers

    @cached_property
    def _tokenizer(self) -> Any:
        return self._library.AutoTokenizer.from_pretrained(self._source, trust_remote_code=False)

    @cached_property
    def _model(self) -> Any:
        model, report = self._library.AutoModelForCausalLM.from_pretrained(
            self._source, trust_remote_code=False, use_safetensors=True, dtype=torch.float32, output_loading_info=True
        )
        if missing := report["missing_keys"]:
            raise InputError(f"{self.name} has no weights for {min(missing)}, so it would answer by random ones.")
        return model.to("cuda" if torch.cuda.is_available() else "cpu").eval()

    @contextmanager
    def _running(self) -> Iterator[None]:
        """On all cores, though the command line asks for one thread, which suits the learners' small networks.

        Damaged weights, a chat template and a lack of memory each raise their own library's errors.
        """
        try:
            with torch.no_grad(), torch_threads(max(torch.get_num_threads(), min(usable_cores(), MOST_THREADS))):
                yield
        except InputError:
            raise
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"Can't run {self.name}: {cause}. Name a causal language model on Hugging Face, or its folder. "
                "It must have safetensors weights, and no code of its own."
            ) from error


def _outside_thoughts(chat: str, question: Question) -> str:
    """Close a block of reasoning that the chat template opened, since a letter in there would be no answer."""
    before, begun, after = chat.rpartition(questions.BEGUN)
    if opened := questions.OPENS_THOUGHT.search(questions.after_thoughts(before.rpartition(question.text.strip())[2])):
        return f"{before}{opened[0][0]}/{opened[0][1:]}\n\n{begun}{after}"
    return chat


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
