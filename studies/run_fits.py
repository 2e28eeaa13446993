"""Fit eBay's and Airbnb's published figures, in about five minutes.

It writes results/fits.json, and the draws from the fits with which `reproduce` tries the claims.
"""

import json
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from scipy.optimize import brentq

from feedback_games.envs import make_rules
from feedback_games.envs.rating.statistics import Outcome
from feedback_games.equilibria.estimation.model import Models
from feedback_games.equilibria.estimation.predictions import Draw, span
from feedback_games.equilibria.estimation.priors import Prior
from feedback_games.train import calibrate
from feedback_games.train.calibration.traders import traders_of
from feedback_games.train.claims.draws import FIT_DRAWS

PUBLISHED = Path(__file__).parents[1] / "results/fits.json"
WINDOW_DAYS = 14
COUPON_EFFECT, LARGEST_COUPON = 0.03, 20  # the rise in guests' reviews that a coupon is sized for, and its limit
KEPT = ("fits_the_data", "degrees_of_freedom", "predictions", "changes", "backtest", "warnings")


def brief(fit):
    stories = [
        {key: getattr(story, key) for key in ("weight", "chi_square", "strategic", "with_less_noise", "fearless")}
        | {"motives": story.motives, "complaint_stands": story.behaviour["complaint_stands"]}
        for story in fit.fits
    ]
    return {key: getattr(fit, key) for key in KEPT} | {"stories": stories, "parameters": fit.parameters}


def days_between(models, motives):
    """The mean gap where both review. Two moments of one period are a third of it apart, on average."""
    play = models.solve(motives)
    both = {
        event: chance
        for event, chance in models.of(play).events(play).items()
        if isinstance(event, Outcome) and event.buyer_sign and event.seller_sign
    }
    periods = sum((abs(e.buyer_period - e.seller_period) or 1 / 3) * chance for e, chance in both.items())
    return periods / sum(both.values()) * WINDOW_DAYS / motives["periods"]


def brought_by_a_coupon(models, motives):
    """The share of five stars among the reviews that it adds. None if no coupon adds enough."""

    def reviews(worth):
        play = models.solve(motives | {"money_value": worth})
        found = models.of(play).behaviour(play)
        return found["buyer_rates"], found["buyer_rates"] * found["buyer_positive"]

    before = reviews(0)
    if reviews(LARGEST_COUPON)[0] < before[0] + COUPON_EFFECT:
        return None
    after = reviews(brentq(lambda worth: reviews(worth)[0] - before[0] - COUPON_EFFECT, 0, LARGEST_COUPON, xtol=1e-4))
    return (after[1] - before[1]) / (after[0] - before[0])


def untested_forecasts(fit):
    def models(name, **rules):
        return Models(partial(make_rules, name, **rules), Prior({}, reward=1), fit.noise)

    arms = {"open": models("ebay_deadline"), "sealed": models("ebay_sealed", ending="deadline")}
    paying = models("ebay_sealed", ending="deadline", buyer_reward=1)

    def figures(motives):
        motives = motives | {"money_value": 0}
        days = {f"days_{name}": days_between(own, motives) for name, own in arms.items()}
        coupon = brought_by_a_coupon(paying, motives)
        return days | {"days_ratio": days["days_sealed"] / days["days_open"], "coupon_five_stars": coupon}

    draws = [Draw(**draw) for draw in fit.draws]
    best, drawn = figures(fit.fits[0].motives), [figures(draw.motives) for draw in draws]
    spans = {name: span([each[name] for each in drawn], draws, best[name]) for name in best}
    failing = (draw.weight for draw, each in zip(draws, drawn, strict=True) if each["coupon_five_stars"] is None)
    return spans | {"no_coupon_is_enough": sum(failing)}


def equally_likely(fit):
    """Every second one of the draws that `compare` would use."""
    with TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        draws = traders_of([str(path)])[::2]
    return [{name: round(value, 5) for name, value in draw.motives.values.items()} for draw in draws]


if __name__ == "__main__":
    both, ebay = calibrate(data="airbnb_2014", protocols=[]), calibrate()
    FIT_DRAWS.write_text(json.dumps({"ebay_1999": equally_likely(ebay), "airbnb_2014": equally_likely(both)}) + "\n")
    found = {
        "airbnb": brief(both) | {"untested": untested_forecasts(both)},
        "airbnb_open": brief(calibrate(data="airbnb_2014", hold_out="sealed", protocols=[])),
        "ebay": brief(ebay),
    }
    PUBLISHED.write_text(json.dumps(found, indent=1) + "\n")
