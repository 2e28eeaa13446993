"""Fit eBay's and Airbnb's published figures, in about four minutes.

It writes results/fits.json, and the draws from the fits with which `reproduce` tries the claims.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from feedback_games.train import calibrate
from feedback_games.train.calibration.comparison.draws import draws_of
from feedback_games.train.claims.plan import FIT_DRAWS

PUBLISHED = Path(__file__).parents[1] / "results/fits.json"
KEPT = ("fits_the_data", "degrees_of_freedom", "backtest", "warnings")


def brief(fit):
    modes = [
        {key: getattr(mode, key) for key in ("weight", "chi_square", "strategic", "with_less_noise", "fearless")}
        | {"motives": mode.motives, "complaint_stands": mode.behaviour["complaint_stands"]}
        for mode in fit.fits
    ]
    return {key: getattr(fit, key) for key in KEPT} | {"modes": modes, "parameters": fit.parameters}


def equally_likely(fit):
    """Every second one of the draws that `compare` would use."""
    with TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        draws = list(draws_of(str(path)))[::2]
    return [{name: round(value, 5) for name, value in draw.motives.values.items()} for draw in draws]


if __name__ == "__main__":
    both, ebay = calibrate(data="airbnb_2014", protocols=[]), calibrate(protocols=[])
    FIT_DRAWS.write_text(json.dumps({"ebay_1999": equally_likely(ebay), "airbnb_2014": equally_likely(both)}) + "\n")
    found = {
        "airbnb": brief(both),
        "airbnb_open": brief(calibrate(data="airbnb_2014", hold_out="sealed", protocols=[])),
        "ebay": brief(ebay),
    }
    PUBLISHED.write_text(json.dumps(found, indent=1) + "\n")
