"""What every kind of result shares."""

import html
from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

NOTEBOOK_LINES = 60


class Tabular(ABC):
    """A result that prints as a report, turns into a pandas DataFrame, and shows as that table in Jupyter."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame": ...

    def to_json(self: Any) -> dict[str, Any]:
        """The result's fields as plain data, with its warnings first."""
        return {"warnings": self.warnings, **asdict(self)}

    def _repr_html_(self) -> str:
        cells = self.to_frame().to_html(max_rows=NOTEBOOK_LINES, na_rep="-", float_format="{:.4g}".format)
        above = [*(f"Warning: {warning}" for warning in getattr(self, "warnings", ())), self._caption()]
        return "".join(f"<p>{html.escape(text)}</p>\n" for text in above) + cells

    def _caption(self) -> str:
        return repr(self).strip("<>")


def data_frame(data: Any, **options: Any) -> "pd.DataFrame":
    import pandas as pd  # only now is it worth its import

    return pd.DataFrame(data, **options)
