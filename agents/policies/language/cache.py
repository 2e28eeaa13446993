"""Models' answers on disk, so that none is paid for twice. A file holds one name's, by a digest of the question.

A name may pass to another model at any time. So answers are kept by evaluation, which is all that one seat was told,
and those of an evaluation count only once the model has given a few of them again.
"""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from math import isclose
from pathlib import Path
from typing import Annotated, TypeVar
from uuid import uuid4

from filelock import FileLock
from pydantic import Field, TypeAdapter, ValidationError

from feedback_games.agents.files import writing
from feedback_games.agents.policies.language.questions import UNDECIDED, Answer, Backend, Question, is_exact, legal_mass

FOLDER_VARIABLE = "FEEDBACK_GAMES_CACHE"
ELSEWHERE = f"Set {FOLDER_VARIABLE} to another folder."
FORMAT = 2
CHECKS = 5  # answers of an evaluation that are asked for again
AGREEMENT = 0.01  # in each letter's probability, as a share of it
DRAWN = "drawn "  # begins the key of a sampled reply
_Chances = dict[str, Annotated[float, Field(ge=0, le=2)]]
LINE = TypeAdapter(tuple[str, str, _Chances])  # an evaluation, a key and an answer
LINE_1 = TypeAdapter(tuple[str, bool | _Chances])
T = TypeVar("T")


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def key_of(question: Question) -> str:
    return DRAWN * (question.draw is not None) + digest(question.messages(), list(question.options), question.draw or 0)


class Cache:
    """A model's answers, as lines of JSON that are only ever appended. Without a name they stay in memory."""

    def __init__(self, model: Backend, unchanged: bool) -> None:
        self.known: dict[str, Answer] = {}  # the answers of the model that is there
        self.added = 0
        self._model, self._unchanged, self._evaluation = model, unchanged, uuid4().hex[:12]
        self._evaluations: dict[str, dict[str, Answer]] = defaultdict(dict)  # oldest first
        self._same: dict[str, bool] = {}  # by evaluation, once it is checked
        self._read_to = 0

    @cached_property
    def _folder(self) -> Path:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "feedback-games")
        return Path(os.environ.get(FOLDER_VARIABLE) or usual)

    @cached_property
    def _name(self) -> str | None:
        return self._model.open()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Another process with the same model waits here, and then finds these answers."""
        with ExitStack() as stack:
            if self._name:
                with writing(self._folder, fix=ELSEWHERE):
                    self._folder.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(self._path(FORMAT).with_suffix(".lock")))
                    self._read()
            yield

    def recall(self, wanted: Mapping[str, Question]) -> None:
        """Make known the stored answers that can be shown to be this model's."""
        for evaluation, stored in reversed(self._evaluations.items()):
            found = {key: answer for key, answer in stored.items() if key in wanted and key not in self.known}
            if not self._unchanged:  # no draw can be had again, so none can be checked
                found = {key: answer for key, answer in found.items() if not key.startswith(DRAWN)}
                if found and evaluation not in self._same:
                    self._same[evaluation] = self._gives_again(found, wanted)
            if self._unchanged or self._same.get(evaluation):
                self.known |= found

    def add(self, key: str, answer: Answer) -> None:
        self.known[key] = answer
        self.added += 1
        if self._name:
            with writing(self._folder, fix=ELSEWHERE), self._path(FORMAT).open("ab") as file:
                file.write(b"\n" + json.dumps([self._evaluation, key, answer]).encode())

    def _gives_again(self, stored: Mapping[str, Answer], wanted: Mapping[str, Question]) -> bool:
        """The first and last answers are among the checks, since the model may have changed during the evaluation."""
        keys = list(stored)
        keys = list(dict.fromkeys(keys[n * (len(keys) - 1) // (CHECKS - 1)] for n in range(CHECKS)))
        again = {keys[place]: answer for place, answer in self._model.answers([wanted[key] for key in keys])}
        pairs = ((stored[key].get(letter, 0), again[key][letter]) for key in keys for letter in wanted[key].options)
        if all(isclose(then, now, rel_tol=AGREEMENT, abs_tol=1e-6) for then, now in pairs):
            return True
        for key, answer in again.items():
            self.add(key, answer)
        return False

    def _read(self) -> None:
        if not self._evaluations and self._path(1).exists():
            self._evaluations["format 1"] = _migrated(self._path(1).read_bytes().splitlines())
        with self._path(FORMAT).open("a+b") as file:
            file.seek(self._read_to)
            for evaluation, key, answer in _parsed(file.read().splitlines(), LINE):
                self._evaluations[evaluation][key] = answer
            self._read_to = file.tell()

    def _path(self, version: int) -> Path:
        return self._folder / f"answers-{version}-{digest(self._name)}.jsonl"


def _migrated(lines: Iterable[bytes]) -> dict[str, Answer]:
    """Format 1 doesn't say where the probability beyond the letters fell, so all of that counts as undecided.

    Each way to misread a server loses probability from the letters, so an answer that is exact even then is sound.
    """
    stored = dict(_parsed(lines, LINE_1))
    answers = {key: answer for key, answer in stored.items() if isinstance(answer, dict)}
    if stored.get("only samples"):
        return {DRAWN + key: answer for key, answer in answers.items()}
    answers = {key: answer | {UNDECIDED: 1 - legal_mass(answer)} for key, answer in answers.items()}
    return {key: answer for key, answer in answers.items() if is_exact(answer)}


def _parsed(lines: Iterable[bytes], layout: TypeAdapter[T]) -> Iterator[T]:
    for line in lines:
        with suppress(ValidationError):  # a line that was cut off is asked again
            yield layout.validate_json(line)
