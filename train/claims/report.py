"""The report on the claims, for GitHub and for the terminal."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from feedback_games.train.claims.definitions import AFRAID, AIRBNB, DEFAULT, ClaimSet, Paper
from feedback_games.train.claims.draws import RANDOM
from feedback_games.train.claims.errata import ERRATA, anchor, errata_page
from feedback_games.train.claims.findings import findings
from feedback_games.train.claims.method import method_page
from feedback_games.train.claims.result import QUICK_RUN, Trial
from feedback_games.train.claims.verdicts import CONDITIONAL, FAILS, HOLDS, INCONCLUSIVE, OTHER_REASON, SPLIT, standings
from feedback_games.train.reporting.tables import number, number_range, table, with_warnings
from feedback_games.train.results.base import text_of

CLAIMS, REPORT, FIGURES = "claims.json", "README.md", "figures"
KINDS = {
    "arithmetic": "arithmetic",
    "theorem": "propositions about a paper's model",
    "remark": "remarks about it, without a proof",
    "behaviour": "behaviour",
}
TRADERS = {AFRAID: "afraid", AIRBNB: "Airbnb's", DEFAULT: "our default", None: ""}
SOURCES = {"ebay_1999": "eBay's fit", AIRBNB: "Airbnb's fit", RANDOM: "random motives"}
STANDINGS = {
    HOLDS: "It holds",
    SPLIT: "It holds in some equilibria",
    OTHER_REASON: "It holds for another reason",
    FAILS: "It fails",
    INCONCLUSIVE: "It can't be judged",
}
Entry = Mapping[str, Any]


@text_of.register
def trial_report(trial: Trial) -> str:
    failed = [f"FAILED {failure['job']}, seed {failure['seed']}: {failure['error']}" for failure in trial.failures]
    return with_warnings(
        trial.warnings, claims_text(trial.claims), *failed, f"The report is {Path(trial.folder, REPORT)}."
    )


def claims_text(claims: Sequence[Entry]) -> str:
    blocks = []
    for claim in claims:
        lines = ([fill(_when(case), 40), _range(case), _learned(case), case["outcome"]] for case in claim["cases"])
        head = [f"{claim['name']}: {claim['verdict']}{_marks(claim)}", f"{claim['says']} ({claim['source']})"]
        head += filter(None, [claim["decided_by"]])
        blocks.append("\n".join([*(fill(line, 100) for line in head), table(lines, ["case", "found", "learners", ""])]))
    return "\n\n".join([*blocks, _tally(claims, "simple")])


def pages(claim_set: ClaimSet, content: Entry, captions: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """By file. `captions` are the figures', by page and name."""
    by_page = {page: [claim for claim in content["claims"] if claim["page"] == page] for page in claim_set.papers}
    shown = {page: claim_set.papers[page] for page, claims in by_page.items() if claims}
    parts = {f"{page}.md": _paper(paper, by_page[page], captions.get(page, {})) for page, paper in shown.items()}
    parts |= {
        REPORT: _overview(shown, content, bool(captions)),
        "method.md": method_page(content),
        ERRATA: errata_page(content["claims"]),
    }
    return {name: _page(list(paragraphs), content) for name, paragraphs in parts.items()}


def _page(paragraphs: Sequence[str], content: Entry) -> str:
    """A quick run says so under its title. A link to a claim that wasn't judged becomes plain text."""
    text = "\n\n".join([paragraphs[0], *[f"**{QUICK_RUN}**"] * content["provenance"]["quick"], *paragraphs[1:]])
    judged = set(map(anchor, content["claims"]))
    return re.sub(r"\[([^\]]+)\]\(#([^)]+)\)", lambda link: link[0] if link[2] in judged else link[1], text) + "\n"


def _overview(papers: Mapping[str, Paper], content: Entry, whole: bool) -> Iterator[str]:
    yield "# The papers' claims on trial"
    if whole and not content["provenance"]["quick"]:
        yield "These are our models' predictions, and checks of the papers' own models."
        yield findings(content)
    yield _tally(content["claims"], "pipe")
    yield (
        "Two claims that rest on one step count once. Each claim is on its paper's page: "
        + "; ".join(f"[{p.title}]({page}.md)" for page, p in papers.items())
        + "."
    )
    yield (
        f"[The errata]({ERRATA}) gather what fails in the papers' own terms. "
        f"[The method](method.md) explains the verdicts, and [{CLAIMS}]({CLAIMS}) has every figure. "
        f"`{content['provenance']['command']}` wrote these pages."
    )
    if whole:
        yield f"![Complaints, ratings and information under eight protocols]({FIGURES}/protocols.png)"


def _tally(claims: Sequence[Entry], style: str) -> str:
    """A claim that is ours, or that we built in, is no test of a paper."""

    def group(claim: Entry) -> str:
        return "built into our model" if claim["built_in"] else "ours" if claim["ours"] else KINDS[claim["kind"]]

    counted = [claim for claim in claims if claim["counted_with"] not in (c["name"] for c in claims)]
    rare = (verdict for verdict in (OTHER_REASON, INCONCLUSIVE) if any(c["verdict"] == verdict for c in counted))
    verdicts = [HOLDS, CONDITIONAL, FAILS, *rare]
    lines = (
        [name, *(sum(group(c) == name and c["verdict"] == verdict for c in counted) for verdict in verdicts)]
        for name in (*KINDS.values(), "built into our model", "ours")
        if name in map(group, counted)
    )
    return table(lines, ["claims", *verdicts], style)


def _paper(paper: Paper, claims: Sequence[Entry], captions: Mapping[str, str]) -> Iterator[str]:
    yield f"# {paper.title}"
    yield f"{paper.about} [The method](method.md) explains the verdicts."
    lines = ([f"[{c['name']}](#{anchor(c)})", c["says"], _verdict(c), c["decided_by"]] for c in claims)
    yield table(lines, ["claim", "says", "verdict", "what decides it"], "pipe", 4)
    for name, caption in captions.items():
        yield f"![{name.replace('_', ' ')}]({FIGURES}/{name}.png)\n\n{caption} [PDF]({FIGURES}/{name}.pdf)"
    for claim in claims:
        yield f"## {claim['name']}"
        yield f"{claim['says']} Source: {claim['source']}. The paper: {claim['paper']}."
        yield " ".join(filter(None, [f"Verdict: {_verdict(claim)}.", claim["decided_by"], claim["note"]]))
        yield from filter(None, [_support(claim)])
        yield _cases(claim["cases"])


def _cases(cases: Sequence[Entry]) -> str:
    columns = {
        "case": [_when(case) for case in cases],
        "criterion": [_criterion(case) for case in cases],
        "found": [_range(case) for case in cases],
        "outcome": [case["outcome"] for case in cases],
        "learners": [_learned(case) for case in cases],
        **{title: [_count(_draws(case).get(source)) for case in cases] for source, title in SOURCES.items()},
    }
    plain = [re.sub(r"@[\d.]+", "", criterion) for criterion in columns["criterion"]]  # along a grid, too
    columns["criterion"] = [
        "the same" if n and plain[n - 1] == plain[n] else x for n, x in enumerate(columns["criterion"])
    ]
    shown = {title: cells for title, cells in columns.items() if set(cells) != {"-"}}
    return table(zip(*shown.values(), strict=True), list(shown), "pipe", len(shown))


def _verdict(claim: Entry) -> str:
    return f"**{claim['verdict']}**{_marks(claim)}"


def _support(claim: Entry) -> str:
    """With which traders it holds, and with how many draws."""
    found = standings([case for case in claim["cases"] if case["motives"] and not case["exploratory"]])
    sentences = []
    for standing, words in STANDINGS.items():
        where = [
            f"{TRADERS[motives]} traders{_place(market)}" for (motives, market), own in found.items() if own == standing
        ]
        sentences += [f"{words} with {', and with '.join(where)}."] * bool(where)
    draws = [
        f"{_count(claim['draws'][source])} from {name}" for source, name in SOURCES.items() if source in claim["draws"]
    ]
    return " ".join([*sentences, *[f"Draws that meet every case: {', '.join(draws)}."] * bool(draws)])


def _place(market: str | None) -> str:
    return f" in `{market}`" if market else ""


def _draws(case: Entry) -> dict[str, Any]:
    return {**case["fits"], RANDOM: case["draws"]}


def _count(draws: Entry | None) -> str:
    return "{met} of {solved}".format(**draws) if draws else "-"


def _marks(claim: Entry) -> str:
    return " (built in)" * bool(claim["built_in"]) + " (ours)" * bool(claim["ours"])


def _when(case: Entry) -> str:
    who = ", ".join(filter(None, (case["market"], TRADERS[case["motives"]])))
    role = " (mechanism)" * case["mechanism"] + " (exploratory)" * case["exploratory"]
    return (": ".join(filter(None, (who, case["when"]))) + role).strip() or "-"


def _criterion(case: Entry) -> str:
    limits = " and ".join(f"{word} {case[word]:g}" for word in ("above", "below") if case[word] is not None)
    among = [f"`{name}` from {low:g} to {high:g}" for name, (low, high) in case["among"].items()]
    which = f", in {'some' if case['over'] == 'some' else 'every'}{' undominated' * case['undominated']} equilibrium"
    plain = case["over"] == "all" and not (among or case["undominated"])
    return f"`{case['measure']}` {limits}{which * (not plain)}{' with ' * bool(among)}{', '.join(among)}"


def _range(case: Entry) -> str:
    return number_range(case["range"] or [None], 4)


def _learned(case: Entry) -> str:
    if not (learned := case["learned"]):
        return "-"
    groups = "; ".join(f"{number(group['mean'])} in {group['seeds']}" for group in learned["equilibria"])
    return f"{groups or 'none'} of {learned['seeds']} seeds, after {learned['decisions'] / 1e6:.3g}M decisions"
