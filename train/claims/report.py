"""The report on the claims, for GitHub and for the terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from textwrap import dedent, fill
from typing import Any

from feedback_games.train.claims.verdicts import HOLDS, SOLVED_GAP
from feedback_games.train.reporting.equilibria_text import NEAR_EQUILIBRIUM
from feedback_games.train.reporting.tables import number, table
from feedback_games.train.sweeps.across_seeds import DISTINCT, DISTINCT_IF_SIMULATED, NEGLIGIBLE_GAIN

Entry = Mapping[str, Any]
MARKET_COLUMNS = {
    "Trade and its value": ("cheating", "trade", "buyer_surplus", "seller_surplus", "platform_revenue"),
    "The record, and bad apples": ("feedback", "bad_trades_on_record", "newcomer_dues", "bad_apple_lifetime"),
    "How well each score predicts trouble": (
        "net_score_auc",
        "percent_positive_auc",
        "risk_model_auc",
        "posterior_auc",
    ),
}


def claims_table(claims: Sequence[Entry]) -> str:
    blocks = []
    for claim in claims:
        lines = (
            [fill(_when(case), 32), number(case["exact"], 4), _learned(case, "\n"), case["outcome"]]
            for case in claim["cases"]
        )
        head = f"{claim['name']}: {_verdict(claim)}\n{claim['says']} ({claim['source']}; paper: {claim['paper']})"
        blocks.append(
            "\n".join(fill(line, 100) for line in head.splitlines())
            + "\n"
            + table(lines, ["case", "exact", "learned", ""])
        )
    return "\n\n".join(blocks)


def markdown(content: Entry, captions: Mapping[str, str]) -> str:
    claims, made = content["claims"], content["provenance"]
    tally = ", ".join(f"{n} *{verdict}*" for verdict, n in Counter(claim["verdict"] for claim in claims).most_common())
    overview = (
        [f"[{c['name']}](#{c['name'].replace('.', '')})", c["says"], f"**{c['verdict']}**{_aside(c)}"] for c in claims
    )
    parts = [
        "# The papers' claims on trial",
        f"Verdicts on {len(claims)} claims: {tally}. `{made['command']}` wrote this page, "
        "and [claims.json](claims.json) has every figure behind it.",
        _github(overview, ["claim", "says", "verdict"], 3),
        *["## Figures"] * bool(captions),
        *(
            f"![{name.replace('_', ' ')}](figures/{name}.png)\n\n{caption} [PDF](figures/{name}.pdf)"
            for name, caption in captions.items()
        ),
        *_market(content["experiments"]),
        "## Each claim",
        *(part for claim in claims for part in _claim(claim)),
        *_convergence(content["experiments"]),
        *_method(made),
    ]
    return "\n\n".join(parts) + "\n"


def _github(lines: Any, headers: Sequence[str], text_columns: int = 1) -> str:
    return table(lines, headers, "pipe", text_columns)


def _verdict(claim: Entry) -> str:
    return str(claim["verdict"]) + (f" ({'; '.join(claim['conditions'])})" if claim["conditions"] else "")


def _aside(claim: Entry) -> str:
    met = [case["when"] for case in claim["cases"] if case["exploratory"] and case["outcome"] == HOLDS]
    return f", but holds in an exploratory case ({'; '.join(met)})" if met else ""


def _when(case: Entry) -> str:
    return str(case["when"] or "-") + " (exploratory)" * bool(case["exploratory"])


def _span(found: Entry, digits: int = 3) -> str:
    shown = [number(found[key], digits) for key in ("mean", "low", "high")]
    return shown[0] if found["low"] is None or shown[1] == shown[2] else "{} ({} to {})".format(*shown)


def _learned(case: Entry, separator: str) -> str:
    learned = case["learned"]
    if not learned:
        return "-"
    groups = [f"{_span(group)}, {group['seeds']} of {learned['seeds']}" for group in learned["equilibria"]]
    return separator.join(groups) or "no converged seed"


def _claim(claim: Entry) -> Iterator[str]:
    def line(case: Entry) -> list[str]:
        limits = [f"{word} {case[word]:g}" for word in ("above", "below") if case[word] is not None]
        criterion = f"`{case['measure']}` {' and '.join(limits)}" + ", in every seed" * case["every_seed"]
        draws = [f"{case['draws']['met']} of {case['draws']['solved']}" if case["draws"] else "-"] * drawn
        return [
            _when(case),
            criterion,
            number(case["exact"], 4),
            _learned(case, "<br>"),
            case["outcome"],
            *draws,
        ]

    drawn = any(case["draws"] for case in claim["cases"])
    yield f"### {claim['name']}"
    yield f"{claim['says']} Source: {claim['source']}. Paper: {claim['paper']}."
    yield f"**Verdict: {_verdict(claim)}.** {claim['note']}".strip()
    yield _github(
        map(line, claim["cases"]),
        ["case", "criterion", "exact", "learned, seeds", "outcome", *["draws met"] * drawn],
        2,
    )


def market_label(experiment: Entry) -> str:
    options = [f"{key} {value}" for key, value in experiment["parameters"].items() if key != "protocol"]
    return ", ".join(
        [
            experiment["parameters"].get("protocol", "ebay_classic"),
            *options,
            *["scripted"] * bool(experiment["policies"]),
        ]
    )


def _market(experiments: Mapping[str, Entry]) -> Iterator[str]:
    markets = [(e, group) for e in experiments.values() if e["environment"] == "market" for group in e["equilibria"]]
    if not markets:
        return
    yield "## The market"
    yield "Means over seeds, with 95% intervals. A protocol has several lines where its seeds settled apart."
    for title, columns in MARKET_COLUMNS.items():
        lines = (
            [
                market_label(e),
                str(group["seeds"]),
                *(_span(group["behaviour"][c]) if c in group["behaviour"] else "-" for c in columns),
            ]
            for e, group in markets
        )
        yield f"**{title}**\n\n" + _github(lines, ["protocol", "seeds", *columns])


def _convergence(experiments: Mapping[str, Entry]) -> Iterator[str]:
    def line(name: str, found: Entry) -> list[str]:
        gaps, solver = [gap for gap in found["gaps"] if gap is not None], found["exact"]
        bound = " (lower bound)" if solver and not solver["exact"] else ""
        return [
            f"`{name}`",
            f"{solver['relative_gap']:.1e}" if solver else "-",
            f"{max(gaps):.2%}{bound}" if gaps else "-",
            " + ".join(str(group["seeds"]) for group in found["equilibria"]) or "0",
            str(found["not_converged"]),
        ]

    trained = [line(name, found) for name, found in experiments.items() if found["gaps"] and not found["policies"]]
    yield "## Convergence"
    yield _github(trained, ["experiment", "solver's gap", "worst learned gap", "seeds by equilibrium", "not converged"])


def _method(made: Entry) -> Iterator[str]:
    shares = ", ".join(f"`{name}` from {low} to {high}" for name, (low, high) in made["share_ranges"].items())
    yield "## Method"
    versions = ", ".join(f"{name} {version}" for name, version in made["versions"].items())
    yield dedent(f"""\
        - Claims, experiments and criteria are in `train/claims/claims.toml`. A measure reads `EXPERIMENT:FIGURE`.
        - *Exact* is the solver's equilibrium if its relative gap is at most {SOLVED_GAP:.1%}, the score of a
          profile that the claim names, or a formula.
        - *Learned* is the default learner over {made["seeds"]} seeds, or {made["market_seeds"]} in the market, with
          95% bootstrap intervals. Seeds whose behaviour differs by more than {DISTINCT}, or {DISTINCT_IF_SIMULATED}
          in the market, are shown apart.
        - A run counts if its relative gap is at most {NEAR_EQUILIBRIUM:.0%}. In the market it counts unless a
          deviator surely gains over {NEGLIGIBLE_GAIN:.0%} of a trader's payoff, which is a much weaker test.
        - Learners answer if at least half the seeds count, and either those all agree or their interval lies on
          one side of the criterion. Otherwise the exact figure decides alone, or the case is inconclusive.
        - A claim holds if all its cases do, and does not if none does. It holds under conditions if they part, and
          is otherwise inconclusive. An *exploratory* case was added after results were seen, and doesn't count.
        - The rating game's payoffs are ours. *Draws met* solves it at {made["draws"]} random settings: each payoff
          multiplied or divided by up to {made["payoff_factor"]}, and {shares}.
          Draws of `ebay_detailed` have one period.
        - Hardware: {made["hardware"]}. Versions: {versions}.""")
