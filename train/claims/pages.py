"""The report on the claims, as pages for GitHub."""

import re
from collections.abc import Iterator, Sequence
from textwrap import fill

from tabulate import tabulate

from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.claims.definitions import AIRBNB, TRADERS, Entry, load_claims, read_toml
from feedback_games.train.claims.figures import DRAWINGS
from feedback_games.train.claims.plan import LESS_NOISE, NEAR_IN_MARKETPLACE, SOLVED_GAP
from feedback_games.train.claims.quoting import with_figures
from feedback_games.train.claims.result import QUICK_RUN, counted, found, learned, marks, tally, title
from feedback_games.train.claims.verdicts import FAILS, RANDOM, ROBUST, standing
from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.solving.mean_field_methods import NEAR_LOGIT
from feedback_games.train.sweeps.across_seeds import DISTINCT, grouped

SOURCES = {"ebay_1999": "eBay's fit", AIRBNB: "Airbnb's fit", RANDOM: "random motives"}
ERRATA = {  # by the kind of claim
    "arithmetic": "Misprints\n\nThe paper's own formula or table gives another figure. No argument rests on it.",
    "remark": "Loose remarks\n\nA sentence says more than the paper's model supports. None is a numbered result.",
    "theorem": "False propositions\n\nA stated result has a counterexample in the paper's own model.",
}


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
    yield tally(content["claims"], "pipe")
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
    lines = ([f"[{c['name']}](#{_anchor(c)})", c["says"], c["verdict"] + marks(c)] for c in claims)
    yield table(lines, ["claim", "says", "verdict"], "pipe", 3)
    if whole and page in DRAWINGS:
        name, caption = DRAWINGS[page].__name__, DRAWINGS[page].__doc__
        yield f"![{name.replace('_', ' ')}](figures/{name}.png)\n\n{caption} [PDF](figures/{name}.pdf)"
    for claim in claims:
        yield "## {name}\n\n{says} Source: {source}. The paper: {paper}.".format(**claim)
        yield " ".join(
            filter(None, [f"Verdict: **{claim['verdict']}**{marks(claim)}.", claim["decided_by"], claim["note"]])
        )
        lines_of_cases = list(_case_lines(claim["cases"]))
        totals = _total_lines(claim) if len(lines_of_cases) > 1 else ()
        yield tabulate([*lines_of_cases, *totals], "keys", "pipe", disable_numparse=True)


def _case_lines(cases: Sequence[Entry]) -> Iterator[dict[str, str]]:
    """A line for each criterion, with a column for each kind of trader and each source of draws."""
    last = None
    for (name, criterion), own in grouped(cases, lambda case: (title(case), _criterion(case))).items():
        plain = re.sub(r"@[\d.]+", "", criterion)  # along a grid only that differs
        line, last = {"case": name, "criterion": "the same" if plain == last else criterion}, plain
        for case in own:
            runs = f"<br>learners: {learned(case)}" if case["learned"] else ""
            line[TRADERS.get(case["motives"], "found")] = f"{found(case)}: {case['outcome']}{runs}"
            line |= _counts(case["fits"] | {RANDOM: case["draws"]})
        yield line


def _total_lines(claim: Entry) -> Iterator[dict[str, str]]:
    """In each game, how the claim stands with each kind of trader, and how many draws meet every case."""
    cases = [case for case in claim["cases"] if case["motives"] and not case["exploratory"]]
    for market, in_game in grouped(cases, lambda case: case["market"]).items():
        by_traders = grouped(in_game, lambda case: TRADERS[case["motives"]])
        line = {"case": f"**{market}: in all**" if market else "**in all**"}
        yield (
            line | {name: standing(own) for name, own in by_traders.items()} | _counts({} if market else claim["draws"])
        )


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
    failed = counted([claim for claim in claims if claim["verdict"] == FAILS and not claim["ours"]])
    yield from ["No claim of this report fails so."] * (not failed)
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
    lines = (
        [
            f"`{name}`",
            f"{one['decisions']:,}",
            f"{max(one['gaps']):.2%}" + " (lower bound)" * (not (one["exact"] or {}).get("exact", True)),
            " + ".join(str(group["seeds"]) for group in one["equilibria"]) or "0",
            one["not_converged"],
        ]
        for name, one in content["experiments"].items()
        if one["gaps"]
    )
    yield "## The learners"
    yield table(lines, ["experiment", "decisions", "worst gap", "seeds by equilibrium", "not converged"], "pipe")
