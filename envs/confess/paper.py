"""Jurca and Faltings' closed forms for CONFESS, its equilibria, and the traders that they describe."""

from math import floor, log
from typing import Any

from feedback_games.envs.confess.protocol import ConfessParameters
from feedback_games.envs.core.fields import Choice, Strategy, bound, preferring


def max_false_reports(params: ConfessParameters) -> float:
    """Equation 4."""
    return params.tolerable_cheating


def _prior_factor(params: ConfessParameters) -> float:
    """The base of Theorem 3's logarithm: each test that the buyer passes divides the prior by at least this."""
    patience, saved = params.seller_discount, 1 - params.seller_margin
    exploitation = params.mean_price * saved * max_false_reports(params)  # the paper's Phi
    temptation = (1 - patience) * max(params.prices) * saved + patience * exploitation
    punishment = (1 - patience) * (params.reputation_loss + params.seller_fine)
    return temptation / (temptation + punishment) if punishment > 0 else 1.0


def max_tests(params: ConfessParameters) -> int | None:
    """Theorem 3, rounded down. None where it gives no bound."""
    base = _prior_factor(params)
    if params.committed == 0 or base >= 1:
        return None
    return floor(log(params.committed) / log(base)) if base > 0 else 0


def false_reports_after_tests(params: ConfessParameters, tests: int) -> float:
    """Equation 5, which is equation 6 at one test."""
    patience, price, fine = params.buyer_discount, params.mean_price, params.buyer_fine
    ordeal = (patience - patience**tests) * (price + fine + price * params.buyer_margin)
    return ((1 - patience) * fine + ordeal) / (patience * price * (1 + params.buyer_margin))


def leaving_probability(params: ConfessParameters, price: float) -> float:
    """Ours: how often a cheated buyer must leave for the seller to gain nothing by lying."""
    saved = (1 - params.seller_margin) * price
    at_risk = saved + params.reputation_loss + params.seller_fine
    return saved / at_risk if at_risk > 0 else 0.0


def theory(params: ConfessParameters) -> dict[str, float | None]:
    tests = max_tests(params)
    ceiling = max_false_reports(params)
    # With no test to pass, equation 5 turns negative: the seller never lies.
    after_tests = None if tests is None else max(false_reports_after_tests(params, tests), 0.0)
    gains_from_trade = (params.seller_margin + params.buyer_margin) * max(params.prices)
    return {
        "max_false_reports": ceiling,
        "max_tests": tests,
        "max_false_reports_with_commitment": None if after_tests is None else min(ceiling, after_tests),
        "false_reports_after_one_test": false_reports_after_tests(params, 1),
        "one_test_prior": _prior_factor(params) ** 2,
        "max_social_loss": None if tests is None else tests * gains_from_trade,
        "leaving_probability": leaving_probability(params, params.mean_price),
    }


def _stationary(params: ConfessParameters, seen: Any) -> Choice:
    """Ours: the seller lies at equation 4's rate, and a cheated buyer leaves just often enough."""
    if seen.stage == "shipping":
        return {"cheat": max_false_reports(params), "ship": 1 - max_false_reports(params)}
    if seen.stage == "answering":
        leaves = 0.0 if seen.arrived else leaving_probability(params, seen.price)
        return {"leave": leaves, "confirm": 1 - leaves}
    return {"claim" if seen.stage == "reporting" else "leave": 1.0}


def truth_telling(seen: Any) -> Choice:
    """The paper's efficient equilibrium: honest trade, under the threat of its collapse after one dispute."""
    collapsed = seen.disputes > 0 or seen.buyer_lied
    if seen.stage == "shipping":
        return {"cheat" if collapsed else "ship": 1.0}
    if seen.stage == "reporting":
        return {"claim" if seen.shipped else "confess": 1.0}
    if seen.stage == "deciding":
        return {"leave" if collapsed else "stay": 1.0}
    return {"confirm" if seen.arrived and not collapsed else "leave": 1.0}


def exploiting(seen: Any) -> Choice:
    """The paper's other equilibria: he lies while the public signal is on, and she leaves after any other fault."""
    if seen.stage == "shipping":
        return {"cheat" if seen.signal else "ship": 1.0}
    if seen.stage == "answering":
        return {"confirm" if seen.arrived or seen.signal else "leave": 1.0}
    return {"claim" if seen.stage == "reporting" else "leave": 1.0}


def profiles(params: ConfessParameters) -> dict[str, Strategy]:
    return {"stationary": bound(_stationary, params), "truth_telling": truth_telling, "exploiting": exploiting}


def commitment(seen: Any) -> Choice:
    """The buyer who always reports the truth and stays (Jurca and Faltings, section 2.3)."""
    return preferring(seen.legal, "stay", "confirm" if seen.arrived else "dispute")


def honest(seen: Any) -> Choice:
    """The seller who ships, and reports what he did (Jurca and Faltings, section 2.3)."""
    return preferring(seen.legal, "ship", "claim" if seen.shipped else "confess")


def _greedy(params: ConfessParameters, seen: Any) -> Choice:
    """Cheats just so often that a buyer who confirms it all still stays (Jurca and Faltings, section 3)."""
    share = params.tolerable_cheating
    return {"cheat": share, "ship": 1 - share} if seen.stage == "shipping" else {"claim": 1.0}


def strategies(params: ConfessParameters, role: str) -> dict[str, Strategy]:
    return {"commitment": commitment} if role == "buyer" else {"honest": honest, "greedy": bound(_greedy, params)}
