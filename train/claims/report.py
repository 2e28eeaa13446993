"""What `reproduce` returns, and its report: for the terminal, and as pages for GitHub."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd
from tabulate import tabulate

from feedback_games.agents.files import write_json, write_whole
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.claims.definitions import AIRBNB, FACTS, FIGURE, TRADERS, Entry, load_claims, read_toml
from feedback_games.train.claims.figures import DRAWINGS
from feedback_games.train.claims.paper_figures import facts
from feedback_games.train.claims.plan import LESS_NOISE, NEAR_IN_MARKETPLACE, SOLVED_GAP
from feedback_games.train.claims.verdicts import FAILS, RANDOM, RARE_VERDICTS, ROBUST, USUAL_VERDICTS, standing
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import number, number_range, table, with_warnings
from feedback_games.train.results.base import Tabular
from feedback_games.train.scoring.across_seeds import DISTINCT, grouped
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.solving.mean_field_methods import NEAR_LOGIT

CLAIMS = "claims.json"
QUICK_RUN = "This is a quick run, which shows that everything works. Its verdicts are not for citing."
GROUPS = {
    "arithmetic": "arithmetic",
    "theorem": "propositions about a paper's model",
    "remark": "remarks about it, without a proof",
    "behaviour": "behaviour",
    "built in": "built into our model",
    "ours": "ours",
}
SOURCES = {"ebay_1999": "eBay's fit", AIRBNB: "Airbnb's fit", RANDOM: "random motives"}
ERRATA = {  # by the kind of claim
    "arithmetic": "Misprints\n\nThe paper's own formula or table gives another figure. No argument rests on it.",
    "remark": "Loose remarks\n\nA sentence says more than the paper's model supports. None is a numbered result.",
    "theorem": "False propositions\n\nA stated result has a counterexample in the paper's own model.",
}
SMALL_PERCENT = 15  # below this, a single percentage has a decimal


@dataclass(frozen=True, repr=False)
class Trial(Tabular):
    """The verdicts on the papers' claims.

    Attributes:
        folder: Where the report is.
        provenance: How the figures were made.
        claims: Each claim, with its verdict.
        experiments: The figures behind the verdicts.
        failures: A line for each run that failed.
    """

    folder: str
    provenance: dict[str, Any]
    claims: list[dict[str, Any]]
    experiments: dict[str, dict[str, Any]]
    failures: list[dict[str, Any]]

    @property
    def warnings(self) -> list[str]:
        failed = f"{len(self.failures)} runs failed, so some verdicts rest on less than they should."
        return [QUICK_RUN] * self.provenance["quick"] + [failed] * bool(self.failures)

    def to_frame(self) -> pd.DataFrame:
        """A line for each claim."""
        return pd.DataFrame(self.claims, columns=["name", "kind", "source", "says", "verdict"])

    def __repr__(self) -> str:
        return f"<Trial in {self.folder}: {len(self.claims)} claims, {len(self.failures)} runs failed>"

    def __str__(self) -> str:
        failed = ["FAILED {job}, seed {seed}: {error}".format(**failure) for failure in self.failures]
        where = f"The report is {Path(self.folder, 'README.md')}."
        return with_warnings(self.warnings, *map(_text, self.claims), _tally(self.claims, "simple"), *failed, where)


def _text(claim: Entry) -> str:
    head = [f"{claim['name']}: {claim['verdict']}{_marks(claim)}", f"{claim['says']} ({claim['source']})"]
    head += filter(None, [claim["decided_by"]])
    lines = []
    for case in claim["cases"]:
        name = fill(_title(case, TRADERS.get(case["motives"])), 40)
        lines.append([name, _found(case), _learned(case) or "-", case["outcome"]])
    return "\n".join([*(fill(line, 100) for line in head), table(lines, ["case", "found", "learners", ""])])


def _counted(claims: Sequence[Entry]) -> list[Entry]:
    """Two claims that rest on one step count once."""
    return [claim for claim in claims if claim["counted_with"] not in (other["name"] for other in claims)]


def _tally(claims: Sequence[Entry], style: str) -> str:
    """A claim that is ours, or that we built in, is no test of a paper."""
    counts: dict[str, Counter[str]] = {group: Counter() for group in GROUPS}
    for claim in _counted(claims):
        counts["built in" if claim["built_in"] else "ours" if claim["ours"] else claim["kind"]][claim["verdict"]] += 1
    rare = (verdict for verdict in RARE_VERDICTS if any(verdict in own for own in counts.values()))
    verdicts = [*USUAL_VERDICTS, *rare]
    lines = ([GROUPS[group], *(own[verdict] for verdict in verdicts)] for group, own in counts.items() if own)
    return table(lines, ["claims", *verdicts], style)


def _marks(claim: Entry) -> str:
    return " (built in)" * bool(claim["built_in"]) + " (ours)" * bool(claim["ours"])


def _title(case: Entry, traders: str | None = None) -> str:
    who = ", ".join(filter(None, (case["market"], traders)))
    role = " (mechanism)" * case["mechanism"] + " (exploratory)" * case["exploratory"]
    return (": ".join(filter(None, (who, case["when"]))) + role).strip() or "-"


def _found(case: Entry) -> str:
    return number_range(case["range"] or [None], 4)


def _learned(case: Entry) -> str:
    if not (runs := case["learned"]):
        return ""
    groups = "; ".join(f"{number(group['mean'])} in {group['seeds']}" for group in runs["equilibria"])
    return f"{groups or 'none'} of {runs['seeds']} seeds ({runs['decisions'] / 1e6:.3g}M)"


def write_report(trial: Trial, folder: Path, whole: bool) -> None:
    """The figures need a `whole` run: one of all the claims, in which nothing failed."""
    content = {key: value for key, value in asdict(trial).items() if key != "folder"}
    write_json(folder / CLAIMS, content)
    for name, text in pages(content, whole).items():
        write_whole(folder / name, text.encode())
    for draw in DRAWINGS.values() if whole else ():
        figure = draw(trial.experiments)
        save(figure, folder / "figures" / f"{draw.__name__}.png")
        save(figure, folder / "figures" / f"{draw.__name__}.pdf")


def pages(content: Entry, whole: bool) -> dict[str, str]:
    """By file, from the content of claims.json. Only a `whole` report has findings and figures."""
    by_paper = grouped(content["claims"], lambda claim: claim["page"])
    parts = {page: _paper(page, claims, whole) for page, claims in by_paper.items()}
    parts |= {"README": _overview(content, whole), "method": _method(content), "errata": _errata(content["claims"])}
    return {f"{name}.md": _page(list(paragraphs), content) for name, paragraphs in parts.items()}


def _page(paragraphs: Sequence[str], content: Entry) -> str:
    """A quick run says so under its title. A link to a claim that wasn't judged becomes plain text."""
    text = "\n\n".join([paragraphs[0], *[f"**{QUICK_RUN}**"] * content["provenance"]["quick"], *paragraphs[1:]])
    judged = set(map(_anchor, content["claims"]))
    return re.sub(r"\[([^\]]+)\]\(#([^)]+)\)", lambda link: link[0] if link[2] in judged else link[1], text) + "\n"


def _anchor(claim: Entry) -> str:
    return str(claim["name"]).replace(".", "")


def _bullet(text: str, claim: Entry, folder: str = "", link: str | None = None) -> str:
    link = link or f"{claim['page']}.md#{_anchor(claim)}"
    return fill(f"- {text} [Details]({folder}{link})", 140, subsequent_indent="  ", break_on_hyphens=False)


def findings(content: Entry, folder: str = "") -> str:
    """A list of the headline findings whose words these verdicts bear out. `folder` leads to the report's pages."""
    claims, bullets = {claim["name"]: claim for claim in content["claims"]}, []
    for finding in read_toml("findings.toml")["findings"]:
        if all(claims[name]["verdict"] == verdict for name, verdict in finding["rests_on"].items()):
            text = with_figures(" ".join(finding["says"].split()), content["experiments"])
            bullets.append(_bullet(text, claims[next(iter(finding["rests_on"]))], folder, finding.get("link")))
    return "\n".join(bullets)


def _overview(content: Entry, whole: bool) -> Iterator[str]:
    papers = dict.fromkeys(claim["page"] for claim in content["claims"])
    yield "# The papers' claims on trial"
    if whole and not content["provenance"]["quick"]:
        yield "These are our models' predictions, and checks of the papers' own models."
        yield findings(content)
    yield _tally(content["claims"], "pipe")
    yield "\n".join(f"- [{load_claims().papers[page].title}]({page}.md)" for page in papers)
    yield (
        "[The errata](errata.md) gather what fails in the papers' own terms. [The method](method.md) explains the "
        f"verdicts, and [claims.json](claims.json) has every figure. `{content['provenance']['command']}` wrote them."
    )
    if whole:
        yield "![Complaints, ratings and information under eight protocols](figures/protocols.png)"


def _paper(page: str, claims: Sequence[Entry], whole: bool) -> Iterator[str]:
    paper = load_claims().papers[page]
    yield f"# {paper.title}\n\n{paper.about} [The method](method.md) explains the verdicts and the tables."
    lines = ([f"[{c['name']}](#{_anchor(c)})", c["says"], c["verdict"] + _marks(c)] for c in claims)
    yield table(lines, ["claim", "says", "verdict"], "pipe", 3)
    if whole and page in DRAWINGS:
        name, caption = DRAWINGS[page].__name__, DRAWINGS[page].__doc__
        yield f"![{name.replace('_', ' ')}](figures/{name}.png)\n\n{caption} [PDF](figures/{name}.pdf)"
    for claim in claims:
        yield "## {name}\n\n{says} Source: {source}. The paper: {paper}.".format(**claim)
        verdict = f"Verdict: **{claim['verdict']}**{_marks(claim)}."
        yield " ".join(filter(None, [verdict, claim["decided_by"], claim["note"]]))
        lines_of_cases = list(_case_lines(claim["cases"]))
        totals = _total_lines(claim) if len(lines_of_cases) > 1 else ()
        yield tabulate([*lines_of_cases, *totals], "keys", "pipe", disable_numparse=True)


def _case_lines(cases: Sequence[Entry]) -> Iterator[dict[str, str]]:
    """A line for each criterion, with a column for each kind of trader and each source of draws."""
    last = None
    for (name, criterion), own in grouped(cases, lambda case: (_title(case), _criterion(case))).items():
        plain = re.sub(r"@[\d.]+", "", criterion)  # along a grid only that differs
        line, last = {"case": name, "criterion": "the same" if plain == last else criterion}, plain
        for case in own:
            runs = f"<br>learners: {_learned(case)}" if case["learned"] else ""
            line[TRADERS.get(case["motives"], "found")] = f"{_found(case)}: {case['outcome']}{runs}"
            line |= _counts(case["fits"] | {RANDOM: case["draws"]})
        yield line


def _total_lines(claim: Entry) -> Iterator[dict[str, str]]:
    """In each game, how the claim stands with each kind of trader, and how many draws meet every case."""
    cases = [case for case in claim["cases"] if case["motives"] and not case["exploratory"]]
    for market, in_game in grouped(cases, lambda case: case["market"]).items():
        by_traders = grouped(in_game, lambda case: TRADERS[case["motives"]])
        line = {"case": f"**{market}: in all**" if market else "**in all**"}
        line |= {name: standing(own) for name, own in by_traders.items()}
        yield line if market else line | _counts(claim["draws"])


def _counts(draws: Entry) -> dict[str, str]:
    return {name: "{met} of {solved}".format(**draws[source]) for source, name in SOURCES.items() if draws.get(source)}


def _criterion(case: Entry) -> str:
    limits = " and ".join(f"{word} {case[word]:g}" for word in ("above", "below") if case[word] is not None)
    among = [f"`{name}` from {low:g} to {high:g}" for name, (low, high) in case["among"].items()]
    which = f", in {'some' if case['over'] == 'some' else 'every'}{' undominated' * case['undominated']} equilibrium"
    plain = case["over"] == "all" and not (among or case["undominated"])
    return f"`{case['measure']}` {limits}{which * (not plain)}{' with ' * bool(among)}{', '.join(among)}"


def _errata(claims: Sequence[Entry]) -> Iterator[str]:
    yield "# Errata"
    yield (
        "These statements fail in their paper's own terms, in the version that we read. Claims about behaviour are not "
        "here, since we test those with payoffs of our own. The italics are our paraphrases."
    )
    failed = _counted([claim for claim in claims if claim["verdict"] == FAILS and not claim["ours"]])
    if not failed:
        yield "No claim of this report fails so."
    for kind, heading in ERRATA.items():
        if own := [claim for claim in failed if claim["kind"] == kind]:
            yield f"## {heading}"
            yield "\n".join(_bullet("**{source}.** *{says}* {decided_by}".format(**claim), claim) for claim in own)


def _method(content: Entry) -> Iterator[str]:
    made = content["provenance"]
    shares = ", ".join(f"`{name}` from {low} to {high}" for name, (low, high) in made["share_ranges"].items())
    versions = ", ".join(f"{name} {version}" for name, version in made["versions"].items())
    yield "# Method"
    yield f"""- **Criteria** are in `train/claims/papers/`. They were fixed before their run, though with earlier
  results known. A note says where one is *post hoc*, or set after its own result. An *exploratory* case has no say.
- **A cell** has the range of a measure over the equilibria found, in every pairing where two games are compared. A
  measure adds figures, each as `EXPERIMENT:FIGURE`. Equilibria count if they need no empty threat, and have a relative
  gap of {SOLVED_GAP:.1%} or less. A search can miss some, so a counterexample is surer than agreement. In the
  marketplace it makes few tries, so ranges are surely too narrow, and no trade counts only if nothing else was found.
- **Arithmetic, propositions and remarks** hold if every case does. Two claims that rest on one step count once. A
  claim that is *ours*, or *built in* by our rules or payoffs, tests no paper, and is counted apart.
- **Behaviour** is tried with three kinds of trader. *Airbnb's* were fitted to its trial of 2014, which had a deadline,
  so their play under eBay's rules is a forecast. The *afraid* are one of several posterior modes that give eBay's data
  of 1999. *Our default* fit no data. `marketplace` and `career` have only the last two kinds. Fitted traders play logit
  equilibria, and the afraid under classic rules the observed one. In the marketplace their play may cycle, and counts
  at a gap of {NEAR_LOGIT:.0%}.
- **Draws** try a claim on the rating game with {made["draws"]} sets of motives from each of three sources, with one
  equilibrium each. A cell counts those that meet the case. Two sources are the posteriors of `calibrate` for eBay's
  data and Airbnb's. The *random motives* have each default payoff multiplied or divided by up to
  {made["payoff_factor"]}, and {shares}.
- **A mechanism** case checks the claim's reason, mostly by taking away the motive that it names. If the effect is there
  but such a case fails, the claim *holds for another reason*. So does a case that is met only in equilibria where, on
  average, a negative helps a seller, or a positive harms him. In the rating game, a case that fitted traders meet at
  their noise of {FIT_NOISE}, but not at {LESS_NOISE}, *rests on noise*, and counts as failed.
- **Behaviour holds** if it does so, for its own reason, for all traders in every equilibrium, and for {ROBUST:.0%} of
  the draws from each source. It holds under conditions if some kind of trader meets every case in some equilibrium.
- **Learners** have no say, but show which equilibria are reached within a budget, given in millions (M) of decisions.
  A seed of `mmd` counts if its gap is within {NEAR_GAP:.0%} of the equilibria's, or {NEAR_IN_MARKETPLACE:.0%} in the
  marketplace, so it can lie outside the range found. Seeds whose behaviour differs by over {DISTINCT} are shown apart.
- Hardware: {made["hardware"]}. Versions: {versions}."""
    yield "## The learners"
    lines = (_learners_line(name, one) for name, one in content["experiments"].items() if one["gaps"])
    yield table(lines, ["experiment", "decisions", "worst gap", "seeds by equilibrium", "not converged"], "pipe")


def _learners_line(name: str, experiment: Entry) -> list[str]:
    bound = " (lower bound)" if experiment["exact"] and not experiment["exact"]["exact"] else ""
    gap = f"{max(experiment['gaps']):.2%}{bound}"
    seeds = " + ".join(str(group["seeds"]) for group in experiment["equilibria"]) or "0"
    return [f"`{name}`", f"{experiment['decisions']:,}", gap, seeds, str(experiment["not_converged"])]


def with_figures(text: str, experiments: Mapping[str, Any]) -> str:
    """Each {EXPERIMENT:FIGURE} becomes its range over the equilibria. A closing % shows it as a percentage.

    A figure may also be `theory.KEY`, `learned.STATISTIC` for where learners settled, or `millions` for their budget.
    Thus no figure in a note or a finding is typed.
    """

    def quoted(found: re.Match[str]) -> str:
        ends = _ends(found[1], found[2], experiments)
        words = [_percent(end, ends, found[1] == FACTS) if found[3] else _plain(end) for end in ends]
        return " to ".join(dict.fromkeys(words)) or "(not found)"

    return FIGURE.sub(quoted, text)


def _ends(label: str, figure: str, experiments: Mapping[str, Any]) -> list[float]:
    if label == FACTS:
        return [facts()[figure]]
    experiment = experiments[label]
    if figure.startswith("theory."):
        return [experiment["exact"]["theory"][figure.removeprefix("theory.")]] if experiment["exact"] else []
    if figure.startswith("learned."):
        means = [group["behaviour"][figure.removeprefix("learned.")]["mean"] for group in experiment["equilibria"]]
        return [min(means), max(means)] if means else []
    if figure == "millions":
        return [experiment["decisions"] / 1e6]
    return list(experiment["ranges"].get(figure, ()))


def _percent(share: float, ends: list[float], precise: bool) -> str:
    decimals = int(precise or (100 * share < SMALL_PERCENT and max(ends) - min(ends) < 0.001))
    return f"{round(100 * share, decimals) + 0:g}%"


def _plain(value: float) -> str:
    return f"{round(value, 0 if abs(value) >= 100 else 2) + 0:g}".replace("-", "\N{MINUS SIGN}")
