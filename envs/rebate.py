"""Rebates for feedback (Li, 2006, sections 4 to 6.1): nature draws the quality, by the seller's type."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from feedback_games.envs.listings import Listing, ListingParameters, Listings
from feedback_games.envs.parameters import probability


class RebateParameters(ListingParameters):
    good_quality: float = probability(0.9, "Chance that a good seller's sale is of high quality, alpha.")
    bad_quality: float = probability(0.4, "Chance that a bad seller's sale is of high quality, beta.")

    @model_validator(mode="after")
    def _good_is_better(self) -> Self:
        if self.bad_quality > self.good_quality:
            raise ValueError(
                f"bad_quality can't be {self.bad_quality}: it must be from 0 up to good_quality, {self.good_quality}."
            )
        return self


class Rebate(Listings):
    Parameters = RebateParameters
    params: RebateParameters

    def chances(self, state: Listing) -> Mapping[Any, float]:
        if state.stage == "type":
            return super().chances(state)
        quality = self.params.good_quality if state.good else self.params.bad_quality
        return {True: quality, False: 1 - quality}
