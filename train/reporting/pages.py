"""Web pages that need no other file, for readers who haven't seen the manual."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from pathlib import Path

from feedback_games.agents.files import check_new_file
from feedback_games.envs.core.errors import InputError
from feedback_games.train.reporting.tables import warning_lines

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 54em; margin: 2em auto; }
body { padding: 0 1em; }
table { border-collapse: collapse; margin: 1em 0; }
th, td { padding: 0.25em 0.7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }
td[style] { white-space: nowrap; }
.warnings p { border-left: 4px solid #D55E00; background: #fdf1e8; padding: 0.5em 1em; }
"""


def check_page(path: Path) -> None:
    check_new_file(path)
    if path.suffix not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so name the file {path.with_suffix('.html')}.")


def page(question: str, warnings: Iterable[str], answer: Iterable[str], body: str) -> bytes:
    return f"""<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{question}</title><style>{STYLE}</style>
<h1>{question}</h1>
<div class="warnings">{paragraphs(warning_lines(warnings))}</div>
<h2>The answer</h2>
<p style="font-size: 1.15em">{escape(" ".join(answer))}</p>
{body}
</html>
""".encode()


def paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(f"<p>{escape(text)}</p>" for text in texts)


def image(file: str, meaning: str) -> str:
    content = b64encode(Path(file).read_bytes()).decode()
    return f'<img alt="{meaning}" style="max-width: 100%" src="data:image/png;base64,{content}">'
