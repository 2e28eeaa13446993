"""What every kind of result shares."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import singledispatch
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@singledispatch
def text_of(result: object) -> str:
    """What `print(result)` shows. `reporting` registers each kind's report, so that no result imports its wording."""
    return repr(result)


@singledispatch
def html_of(result: object) -> str | None:
    """What Jupyter shows, registered in the same way."""
    return None


class Tabular(ABC):
    """A result that prints as a report, turns into a pandas DataFrame, and shows as that table in Jupyter."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame": ...

    def to_json(self: Any) -> dict[str, Any]:
        """The result's fields as plain data, with its warnings first."""
        return {"warnings": self.warnings, **asdict(self)}

    def __str__(self) -> str:
        return text_of(self)

    def _repr_html_(self) -> str | None:
        return html_of(self)


def data_frame(data: Any, **options: Any) -> "pd.DataFrame":
    import pandas as pd  # only now is it worth its import

    return pd.DataFrame(data, **options)
