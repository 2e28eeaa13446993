"""A design, or a ranking of rules, as a web page."""

from html import escape
from pathlib import Path

from feedback_games.envs.factory import make_rules
from feedback_games.train.designing.result import RANGES, Design, Line, Ranking, in_words, tiers_of
from feedback_games.train.reporting.pages import image, page, paragraphs
from feedback_games.train.reporting.tables import number, table

QUESTION = "Which feedback rule would work best?"
SELLERS = {"good apples": "sellers who always deliver", "bad apples": "sellers who can cheat"}
VERDICTS = {True: "is reversed", False: "holds", None: "couldn't be checked in time"}
LIMITS = """<h2>What this rests on</h2>
<p>These figures come from a model, and not from your traders. In it, sellers want only money, buyers bid what they
expect goods to be worth, and most buyers like to rate truthfully. An equilibrium is a way of trading from which nobody
gains by departing, and one rule can have several. Money is in units in which sound goods are worth 1, unless you gave
other values. The search may have missed a worse equilibrium, or a better rule. It leaves out any equilibrium that needs
buyers to distrust a record that a seller rises to.</p>
<p>No seller in the model can leave, and no new one is put off. So it counts no harm from a fee, or from a harsh start.
Look at what sellers are left with, and try the rule on a part of your market first.</p>"""


def ranking_page(found: Ranking) -> bytes:
    rules = "".join(f"<h3>{escape(line['rules'])}</h3>{_sentences(line)}" for line in found.ranking)
    return page(QUESTION, found.warnings, found.answer(), f"{_ranking(found)}<h2>The rules</h2>{rules}{LIMITS}")


def design_page(found: Design) -> bytes:
    winner, simplest = found.ranking[0], found.simplest
    simpler = f"<h2>The simplest rule that is nearly as good</h2>{_rule(simplest, found.simplest_rule)}"
    if simplest == winner:
        simpler = "<p>No rule with fewer tiers was nearly as good.</p>" if tiers_of(winner["parameters"]) else ""
    changes = found.market.replace("--set ", "")
    market = (
        f"The market is the model's default one, but for: {changes}." if changes else "The market is the default one."
    )
    body = f"""{paragraphs([_meaning(found), market])}
<h2>The rule</h2>{_rule(winner, found.rule)}
{simpler}
<h2>Beside today's rule</h2><p>Today's rule is this.</p>{_sentences(found.today)}{_attacks(found)}
<h2>Who gains and who pays</h2>{_gains(found)}
{_assumptions(found) if found.assumptions else ""}
<h2>All the finalists</h2>{_ranking(found)}
{LIMITS}"""
    return page(QUESTION, found.warnings, found.answer(), body)


def _meaning(found: Ranking) -> str:
    meaning = make_rules("career", **found.ranking[0]["parameters"]).statistics[found.outcome]
    return f"Here {found.outcome} means this: {meaning}"


def _sentences(line: Line) -> str:
    return "<ul>" + "".join(f"<li>{escape(sentence)}</li>" for sentence in in_words(line["parameters"])) + "</ul>"


def _rule(line: Line, file: str) -> str:
    diagram = image(str(Path(file).with_suffix(".png")), "The tiers") if tiers_of(line["parameters"]) else ""
    return diagram + _sentences(line) + paragraphs([f"It is saved as {file}."])


def _ranking(found: Ranking) -> str:
    return paragraphs([f"Each figure is the {found.outcome}. {_meaning(found)} {RANGES}"]) + "".join(
        found.tables("html")
    )


def _attacks(found: Design) -> str:
    def cell(line: Line, attack: str) -> str:
        if not (own := line["cases"][attack][found.judged_by]):
            return "not solved"
        return f"{number(own[found.outcome])}, with {own['cheating']:.0%} cheating"

    rules = {"today's rule": found.today, "the best rule": found.ranking[0]}
    rules |= {"the simplest": found.simplest} if found.simplest != found.ranking[0] else {}
    lines = ([attack, *(cell(line, attack) for line in rules.values())] for attack in found.today["cases"])
    about = f"A cell gives the {found.outcome} in the {found.judged_by} equilibrium found."
    return paragraphs([about]) + table(lines, ["what sellers can use", *rules], "html")


def _gains(found: Design) -> str:
    lines = (
        [SELLERS.get(party, party), number(old), number(new), f"{round(new - old, 3) + 0:+.3f}"]
        for party, (old, new) in found.gains.items()
    )
    about = """<p>This is what each keeps from a sale, when nobody attacks. Buyers compete, so the price takes their
gain, and leaves them the effort of rating.</p>"""
    return about + table(lines, ["", "today's rule", "the best rule", "change"], "html")


def _assumptions(found: Design) -> str:
    lines = (
        [own["assumption"], number(own["today"]), number(own["winner"]), VERDICTS[own["reverses"]]]
        for own in found.assumptions
    )
    about = f"Each line changes one thing in the market, and gives the {found.outcome} with {found.hardest}."
    titles = ["if", "today's rule", "the best rule", "the advice"]
    return f"<h2>What would reverse the advice</h2>{paragraphs([about])}{table(lines, titles, 'html')}"
