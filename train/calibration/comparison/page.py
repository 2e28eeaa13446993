"""A comparison as one page that needs no other file, for a reader who hasn't seen the manual."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from feedback_games.agents.files import check_new_file
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.rating.motives import reward
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.words import protocol_in_words
from feedback_games.train.calibration.comparison.report import trial_advice, whose_traders
from feedback_games.train.calibration.comparison.result import MARGIN, SURE, Comparison
from feedback_games.train.calibration.estimation.terms import meaning
from feedback_games.train.calibration.report import ALLOWANCE, backtest_lines, backtest_titles
from feedback_games.train.reporting.tables import number, number_range

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 54em; margin: 2em auto; }
body { padding: 0 1em; }
table { border-collapse: collapse; margin: 1em 0; }
th, td { padding: 0.25em 0.7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }
.number { text-align: right; white-space: nowrap; }
.warning { border-left: 4px solid #D55E00; background: #fdf1e8; padding: 0.5em 1em; }
.answer { font-size: 1.15em; }
img { max-width: 100%; }
"""
STORIES = {
    "unstrategic buyers": "Nobody cares how the partner rates, so hiding a rating removes no fear.",
    "afraid buyers": "Many buyers hold back a complaint, for fear of a negative in return.",
    "reluctant buyers": "Traders answer each other in kind, but most complaints go unmade for other reasons than fear.",
    "outspoken buyers": "Traders answer each other in kind, but many buyers complain all the same.",
}


def check_page(path: Path) -> None:
    check_new_file(path)
    if path.suffix not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so name the file {path.with_suffix('.html')}.")


def comparison_page(found: Comparison, rules: Mapping[str, RatingGame]) -> str:
    parts = [
        "<h1>Which rating rules would work best?</h1>",
        *(_text(f"Warning: {warning}", "warning") for warning in found.warnings),
        *_answer(found, rules),
        *_measured(found),
        *_doubts(found),
        *(["<h2>The next experiment</h2>", *map(_text, advice)] if (advice := list(trial_advice(found))) else []),
        *_data(found),
    ]
    head = f'<meta charset="utf-8">\n<title>Rating rules compared</title>\n<style>{STYLE}</style>'
    return "\n".join(['<!DOCTYPE html>\n<html lang="en">', head, *parts, "</html>\n"])


def _text(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def _table(titles: Sequence[str], lines: Iterable[Sequence[str]], numbers: Sequence[int]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        styles = (' class="number"' * (place in numbers) for place in range(len(cells)))
        return "<tr>" + "".join(f"<{tag}{s}>{escape(cell)}</{tag}>" for s, cell in zip(styles, cells, strict=True))

    return "\n".join(["<table>", row("th", titles), *(row("td", line) for line in lines), "</table>"])


def _verdict(found: Comparison) -> str:
    first, *others = found.ranking
    lead = f"On average the rules \u201c{first['rules']}\u201d lead."
    if not others:
        return f"Only {first['rules']} was looked at."
    if not any(line["ahead_of"] for line in found.ranking):
        return "The data don't show that any of these rules is better than another."
    ahead = len(first["ahead_of"])
    return f"{lead} They are surely ahead of {'all' if ahead == len(others) else ahead or 'none'} of the others."


def _in_words(rules: RatingGame) -> str:
    sentences = list(protocol_in_words(rules.params))
    for side, role in ((BUYER, "buyer"), (SELLER, "seller")):
        sentences += [f"The {role} is paid {paid:g} for a rating."] if (paid := reward(rules.params, side)) else []
    if type(rules) is not RatingGame:
        sentences.append(f"{type(rules).__name__} then changes these rules in its own code.")
    return " ".join(sentences)


def _answer(found: Comparison, rules: Mapping[str, RatingGame]) -> Iterator[str]:
    meaning = next(iter(rules.values())).statistics.get(found.outcome, "That trader's average payoff from a trade.")
    better = "Higher" if found.sought == "highest" else "Lower"
    yield "<h2>The answer</h2>"
    yield _text(_verdict(found), "answer")
    yield from map(_text, whose_traders(found))
    yield _text(f"The rules are ranked by {found.outcome}. {meaning} {better} is better.")
    places = {line["rules"]: str(place) for place, line in enumerate(found.ranking, start=1)}
    lines = (
        [
            places[line["rules"]],
            f"{line['rules']}. {_in_words(rules[line['rules']])}",
            number(line["mean"], 2),
            number_range((line["low"], line["high"]), 2),
            ", ".join(f"no. {places[name]}" for name in line["ahead_of"]) or "none",
        ]
        for line in found.ranking
    )
    yield _table(["", "rules", "average", "range", "surely ahead of"], lines, (2, 3))
    picture = b64encode(Path(found.picture).read_bytes()).decode()
    yield f'<img alt="The outcome under each set of rules" src="data:image/png;base64,{picture}">'


def _measured(found: Comparison) -> Iterator[str]:
    if not found.measured:
        return
    names = list(dict.fromkeys(name for each in found.measured for name in each["shares"]))
    lines = ([meaning(name), *(number(each["shares"].get(name)) for each in found.measured)] for name in names)
    titles = [f"{each['data']} ({each['rules'].replace(',', ', ')})" for each in found.measured]
    yield "<h2>What was measured</h2>"
    yield _text("These shares come straight from the data, without any model.")
    yield _table(["share of", *titles], lines, ())


def _doubts(found: Comparison) -> Iterator[str]:
    yield "<h2>How sure is that?</h2>"
    yield _text(
        "The answer is a model's forecast, even for rules that were tried. The model gives buyers and sellers motives, "
        "such as the effort of rating and the fear of a negative, and works out how they would rate under each set of "
        "rules. Many sets of motives may explain the same data. Each is called a fit, and "
        f"{sum(found.fits.values())} were tried."
    )
    yield _text(
        "A range spans the fits, and every stable way of behaving that was found for them. Where the fits were drawn "
        "from data, it also allows for the model's error, and above all for not knowing who was dissatisfied. Rules "
        f"are surely ahead if they lead by over {MARGIN} in {SURE:.0%} of the fits. That can be so though the ranges "
        "overlap, since each fit is compared with itself."
    )
    lines = (
        [story, str(fits), STORIES.get(story, "A set of motives that was named.")] for story, fits in found.fits.items()
    )
    yield _table(["kind of fit", "fits", "what it says"], lines, (1,))
    yield _text(
        "The model knows single trades. It leaves out what new rules would do to the quality of service, and to who "
        "trades at all, and what rewards cost you. Real traders may also have motives that it lacks."
    )


def _data(found: Comparison) -> Iterator[str]:
    yield "<h2>Does the model match the data?</h2>"
    if not found.cells:
        yield _text("These motives came without the data that they were fitted to, so there is nothing to check here.")
        return
    if found.backtest:
        yield _text("One part of the data was kept from the model. Its forecast for that part is a test.")
        yield _table(backtest_titles(found.measured), backtest_lines(found.backtest), (1, 2, 3))
    yield _text(
        "The likeliest fit matches the data that it was given, if we allow for chance and for an error of "
        f"{ALLOWANCE}. A model with this many motives can match much, so a match doesn't prove it right. Each line "
        "below counts one kind of trade. The time for rating is cut into equal periods, numbered from 0."
    )
    lines = ([c["data"], c["cell"], f"{c['observed']:,.0f}", f"{c['fitted']:,.0f}"] for c in found.cells)
    yield _table(["data", "trades", "observed", "fitted"], lines, (2, 3))
