"""Simulate two-sided rating platforms whose users follow rules of thumb in continuous time.

After a trade, the buyer and the seller are each satisfied or not, and each is more or less diligent. Both traits are
correlated across the pair. Some people mean to rate and do so after a skewed delay, some put it off until just before
the deadline, and some rate only after a reminder. Unhappy people rate more or less often than happy ones, and usually
later. Some of them give a positive out of politeness. Ratings are final, and nobody can rate after the window closes.

Even seeds give placebo platforms, where nothing else happens except that some platforms email the partner of the first
rater. The email works whatever that rating says. It is sent under open and sealed rules, so these two give identical
data on a placebo. Blind rules differ only because the email is missing.

Odd seeds give strategic platforms. Under open rules, people who see a negative may retaliate, and people who see a
positive may return it. Unhappy people who fear retaliation stay silent, flatter or wait for the last moment, unless
they see that the partner has already rated. Some sellers never rate first. Under sealed rules, curious people rate in
order to read what the partner wrote. Under blind rules, nobody reacts to the partner at all.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

RULES = ("open", "sealed", "blind")
TRUTH_TRADES = 400_000

Pair = tuple[float, float]  # The buyer's value, then the seller's. Arrays of people have the same two rows.


@dataclass(frozen=True)
class Platform:
    """The habits of one platform's users. Times are in days."""

    placebo: bool
    strong: bool  # Retaliation and fear are both strong.
    trades: int
    window_days: int
    satisfied: Pair
    satisfaction_correlation: float
    diligent: Pair  # Share of happy people who mean to rate without being prompted.
    diligence_correlation: float
    unhappy_diligence: Pair  # Shift in diligence when unhappy, in standard deviations.
    median_delay: Pair
    delay_spread: float  # Standard deviation of the log delay.
    unhappy_delay: float  # Factor on the delay when unhappy.
    polite: Pair  # Share of unhappy people who give a positive under any rules.
    procrastinate: float
    reminder_day: float
    reminder: float  # Typical chance of acting on the reminder; zero if none is sent.
    nudge: float  # Typical chance of acting on the email that says the partner has rated; zero if none is sent.
    reaction_days: float
    attentive: float  # Share who learn of the partner's rating without visiting the rating page.
    retaliate: Pair
    reciprocate: Pair
    soften: float  # Share of unhappy reciprocators who return a positive rather than complain.
    fear: Pair
    fear_mix: tuple[float, float, float]  # Shares of the fearful who stay silent, flatter and wait.
    sellers_hold_back: float
    curious: float


def platform(seed: int) -> Platform:
    """Draw a platform: a placebo for an even seed, and a strategic one for an odd seed."""
    rng = np.random.default_rng([seed, 7919])
    u = rng.uniform
    placebo, strong = seed % 2 == 0, seed % 4 == 1  # A cycle, so that any short run of seeds is balanced.

    def sometimes(chance: float, low: float, high: float) -> float:
        return u(low, high) if rng.random() < chance else 0.0

    def motive(weak: Pair, fierce: Pair) -> float:
        return 0.0 if placebo else u(*(fierce if strong else weak))

    window = int(rng.choice([14, 14, 21, 30, 45, 60]))
    satisfied, diligent, delay = u(0.70, 0.97), u(0.24, 0.76), u(0.06, 0.22) * min(window, 30)
    return Platform(
        placebo=placebo,
        strong=strong,
        trades=round(5_000 * 20 ** rng.random()),
        window_days=window,
        satisfied=(satisfied, min(0.97, satisfied + u(0.0, 0.12))),
        satisfaction_correlation=u(0.05, 0.75),
        diligent=(diligent, min(0.80, max(0.24, diligent + u(-0.12, 0.18)))),
        diligence_correlation=u(0.0, 0.55),
        unhappy_diligence=(u(-0.6, 0.6), u(-0.6, 0.4)),
        median_delay=(delay, delay * u(0.5, 1.5)),
        delay_spread=u(0.6, 1.3),
        unhappy_delay=u(0.75, 2.2),
        polite=(sometimes(0.8, 0.02, 0.25), sometimes(0.8, 0.02, 0.35)),
        procrastinate=sometimes(0.6, 0.02, 0.14),
        reminder_day=float(round(window * u(0.2, 0.8))),
        reminder=sometimes(0.65, 0.04, 0.22),
        nudge=sometimes(0.6, 0.05, 0.30),
        reaction_days=u(0.2, 1.8),
        attentive=u(0.6, 0.95),
        retaliate=(motive((0.03, 0.25), (0.35, 0.75)), motive((0.05, 0.35), (0.55, 0.92))),
        reciprocate=(motive((0.03, 0.25), (0.10, 0.40)), motive((0.03, 0.30), (0.15, 0.55))),
        soften=motive((0.05, 0.5), (0.1, 0.7)),
        fear=(motive((0.03, 0.25), (0.45, 0.80)), motive((0.03, 0.30), (0.40, 0.85))),
        fear_mix=tuple(rng.dirichlet([4.0, 2.0, 2.5]).tolist()),
        sellers_hold_back=motive((0.0, 0.12), (0.0, 0.40)),
        curious=0.0 if placebo else sometimes(0.7, 0.03, 0.30),
    )


@dataclass(frozen=True)
class _People:
    """What everybody would do if left alone. An infinite time means never."""

    unhappy: np.ndarray
    complains: np.ndarray
    time: np.ndarray
    responsiveness: np.ndarray


def _column(pair: Pair) -> np.ndarray:
    return np.array(pair)[:, None]


def _cutoff(shares: Pair) -> np.ndarray:
    return np.array([[NormalDist().inv_cdf(share)] for share in shares])


def _correlated(rng: np.random.Generator, correlation: float, n: int) -> np.ndarray:
    return np.sqrt(correlation) * rng.normal(size=n) + np.sqrt(1 - correlation) * rng.normal(size=(2, n))


def _people(p: Platform, n: int, rng: np.random.Generator) -> _People:
    shape = (2, n)
    unhappy = _correlated(rng, p.satisfaction_correlation, n) > _cutoff(p.satisfied)
    diligence = _correlated(rng, p.diligence_correlation, n) + unhappy * _column(p.unhappy_diligence)
    # The pair shares part of its delay, as when a parcel is late, and diligent people are quicker.
    log_delay = p.delay_spread * _correlated(rng, 0.2, n) - 0.25 * diligence
    time = _column(p.median_delay) * np.exp(log_delay) * np.where(unhappy, p.unhappy_delay, 1.0)
    last_day = p.window_days - np.minimum(rng.exponential(0.7, shape), p.window_days / 2)
    time = np.where(rng.random(shape) < p.procrastinate, last_day, time)
    time = np.where(diligence > -_cutoff(p.diligent), time, np.inf)
    # People who would never rate unprompted also tend to ignore emails.
    responsiveness = np.clip(1 + 0.4 * diligence, 0.1, 2.0)
    reminded = rng.random(shape) < p.reminder * responsiveness
    time = np.where(reminded, np.minimum(time, p.reminder_day + rng.exponential(0.6, shape)), time)
    return _People(unhappy, unhappy & (rng.random(shape) >= _column(p.polite)), time, responsiveness)


def _guarded_plans(p: Platform, people: _People, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return when people would rate first under open rules, and whether they would complain."""
    shape = people.time.shape
    afraid = people.complains & (rng.random(shape) < _column(p.fear))
    habit = rng.choice(3, size=shape, p=p.fear_mix)
    silent, flatters, waits = (afraid & (habit == k) for k in range(3))
    # Waiters aim for the last hours, when it is too late to answer, and a third of them forget.
    last_hours = np.where(rng.random(shape) < 1 / 3, np.inf, p.window_days - rng.exponential(0.25, shape))
    time = np.where(waits, np.maximum(people.time, last_hours), people.time)
    holds_back = rng.random(shape) < _column((0.0, p.sellers_hold_back))
    return np.where(silent | holds_back, np.inf, time), people.complains & ~flatters


def _answer_seen(
    p: Platform, people: _People, saw_negative: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return who is moved to answer a visible rating, and who would complain after reading it."""
    shape = people.time.shape
    # An insult stings more when one has a grievance too.
    temper = 1 - (1 - _column(p.retaliate)) ** np.where(people.unhappy, 1.6, 1.0)
    retaliates = saw_negative & (rng.random(shape) < temper)
    grateful = ~saw_negative & (rng.random(shape) < _column(p.reciprocate))
    returns = grateful & (~people.unhappy | (rng.random(shape) < p.soften))
    return retaliates | returns, retaliates | (people.complains & ~returns)


def _play(p: Platform, rules: str, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return who is unhappy, when each person rates (NaN if never), and whether the rating would be negative."""
    if rules not in RULES:
        raise ValueError(f"rules must be one of {RULES}, not {rules!r}")
    # These draws precede any branch on the rules, so one seed gives the same people under all three.
    people, shape = _people(p, n, rng), (2, n)
    lag = p.reaction_days * rng.lognormal(-0.5, 1.0, shape)
    prompted = (rng.random(shape) < p.nudge * people.responsiveness) & (rules != "blind")
    attentive = prompted | (rng.random(shape) < p.attentive)
    time, negative = _guarded_plans(p, people, rng) if rules == "open" else (people.time, people.complains)
    second = time > time[::-1]  # Only the later of the two has anything to react to.
    noticed_at = time[::-1] + lag
    if rules == "open":
        moved, answer = _answer_seen(p, people, negative[::-1], rng)
        # The partner's rating is final, so those who held off are now safe to come back.
        released = (people.time < time[::-1]) & (time > people.time)
        prompted |= attentive & (moved | released)
        time = np.where(second & (people.time > time[::-1]), people.time, time)
        negative = np.where(second, answer, negative)
    elif rules == "sealed":
        prompted |= attentive & (rng.random(shape) < p.curious * people.responsiveness)
    time = np.where(second & prompted, np.minimum(time, noticed_at), time)
    return people.unhappy, np.where(time < p.window_days, time, np.nan), negative


def simulate(platform: Platform, rules: str, trades: int, seed: int) -> pd.DataFrame:
    """Return a log with one row per trade. Every window has closed, and `buyer_rating` is given by the buyer."""
    rng = np.random.default_rng(seed)
    ended = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 365 * 86_400, trades)), unit="s")
    _, time, negative = _play(platform, rules, trades, rng)
    log = pd.DataFrame({"trade_id": np.arange(1, trades + 1), "ended_at": ended})
    for row, side in enumerate(("buyer", "seller")):
        sign = pd.Series(np.where(negative[row], "negative", "positive"))
        log[f"{side}_rating"] = sign.mask(np.isnan(time[row]))
        log[f"{side}_rated_at"] = ended + pd.to_timedelta(np.floor(time[row] * 86_400), unit="s")
    return log


def truth(platform: Platform, rules: str) -> dict[str, float]:
    """Measure outcomes on a large simulation in which true satisfaction is known."""
    # The seed is fixed so that differences between rules carry little noise.
    unhappy, time, negative = _play(platform, rules, TRUTH_TRADES, np.random.default_rng(104_729))
    rated = ~np.isnan(time)
    return {
        "complaint_stands": float((rated[0] & negative[0])[unhappy[0]].mean()),
        "buyer_rates": float(rated[0].mean()),
        "seller_rates": float(rated[1].mean()),
        "buyer_positive": float(1 - negative[0][rated[0]].mean()),
    }
