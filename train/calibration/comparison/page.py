"""A comparison as a web page."""

from collections.abc import Mapping
from html import escape

from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.words import protocol_in_words
from feedback_games.train.calibration.comparison.result import RANGES, Comparison, answer, ranks_behind, trial_advice
from feedback_games.train.calibration.games import rewards_of
from feedback_games.train.calibration.result import WITHIN_ERRORS, backtest_table, cells_table, meaning
from feedback_games.train.reporting.pages import image, page, paragraphs
from feedback_games.train.reporting.tables import number, number_range, table

KINDS = {
    "unstrategic buyers": "Nobody cares how the partner rates, so hiding a rating removes no fear.",
    "afraid buyers": "Many buyers hold back a complaint, for fear of a negative in return.",
    "reluctant buyers": "Traders answer each other in kind, but most complaints go unmade for other reasons than fear.",
    "outspoken buyers": "Traders answer each other in kind, but many buyers complain all the same.",
}


def comparison_page(found: Comparison, rules: Mapping[str, RatingGame]) -> bytes:
    outcome = next(iter(rules.values())).statistics.get(found.outcome, "That trader's average payoff from a trade.")
    kinds = ([kind, KINDS.get(kind, "A set of motives that was named."), draws] for kind, draws in found.fits.items())
    advice = paragraphs(trial_advice(found))
    body = f"""<p>The rules are ranked by {escape(found.outcome)}. {escape(outcome)} The {found.sought} is best.</p>
{_ranking(found, rules)}
{image(found.picture, "The outcome under each set of rules")}
{_measured(found) if found.measured else ""}
<h2>How sure is that?</h2>
<p>The answer is a model's forecast, even for rules that were tried. The model gives buyers and sellers motives, such as
the effort of rating and the fear of a negative. It then finds the equilibria, or stable ways of rating, under each set
of rules. Many sets of motives may explain the same data, and {sum(found.fits.values())} were tried.</p>
<p>{escape(RANGES)}</p>
{table(kinds, ["kind of draw", "what it says", "draws"], "html", text_columns=2)}
<p>The model knows single trades. It leaves out what new rules would do to the quality of service, and to who trades at
all, and what rewards cost you. Real traders may also have motives that it lacks.</p>
{advice and "<h2>The next experiment</h2>"}{advice}
<h2>Does the model match the data?</h2>
{_data(found)}"""
    return page("Which rating rules would work best?", found.warnings, answer(found), body)


def _ranking(found: Comparison, rules: Mapping[str, RatingGame]) -> str:
    lines = []
    for line in found.ranking:
        figures = number(line["mean"], 2), number_range((line["low"], line["high"]), 2), ranks_behind(line, found)
        lines.append([f"#{line['rank']}", f"{line['rules']}. {_in_words(rules[line['rules']])}", *figures])
    return table(lines, ["", "rules", "average", "range", "surely ahead of"], "html", text_columns=2)


def _in_words(rules: RatingGame) -> str:
    sentences, rewards = list(protocol_in_words(rules.params)), zip(rules.roles, rewards_of(rules.params), strict=True)
    sentences += [f"The {role} is paid {paid:g} for a rating." for role, paid in rewards if paid]
    if type(rules) is not RatingGame:
        sentences.append(f"{type(rules).__name__} then changes these rules in its own code.")
    return " ".join(sentences)


def _measured(found: Comparison) -> str:
    names = dict.fromkeys(name for each in found.measured for name in each["shares"])
    lines = ([meaning(name), *(number(each["shares"].get(name)) for each in found.measured)] for name in names)
    titles = [f"{each['data']} ({each['rules'].replace(',', ', ')})" for each in found.measured]
    shares = table(lines, ["share of", *titles], "html")
    return f"<h2>What was measured</h2>\n<p>These shares come straight from the data, without any model.</p>\n{shares}"


def _data(found: Comparison) -> str:
    if not found.cells:
        return "<p>These motives came without the data that they were fitted to, so there is nothing to check here.</p>"
    test = backtest_table(found.backtest, found.measured, "html")
    return f"""{test and "<p>One part of the data was kept from the model. Its forecast for that part is a test.</p>"}
{test}
<p>The most probable motives match the data that they were fitted to, {WITHIN_ERRORS}. A model with this many motives
can match much, so a match doesn't prove it right. Each line below counts one kind of trade. The time for rating is cut
into equal periods, numbered from 0.</p>
{cells_table(found.cells, "html")}"""
