"""The first fit: one spread for all and a level for each domain. It gives the index and starting values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex import scores
from saepipe.unit.flex.mixed import MixedModel, Regressors
from saepipe.unit.flex.power import Power, profile_likelihood
from saepipe.unit.flex.priors import DEPARTURE, Prior
from saepipe.unit.flex.sample import FlexSample
from saepipe.unit.flex.terms import Bends, Terms

LEVEL_PRIOR = Prior(scale=0.5)  # in standard deviations of the response


@dataclass
class FirstFit:
    power: Power
    terms: Terms
    fitted: Array
    effects: Array  # of the sampled domains
    index_slope: float

    @classmethod
    def of(cls, sample: FlexSample) -> Self:
        family, ones = Power.logarithm(sample), np.ones(len(sample.y))
        profile = profile_likelihood(sample, family, np.vstack([ones, sample.x]))
        power = family.likeliest(profile, sample.y)
        z = power.apply(sample.y)

        bends = Bends.of(sample.x, z)
        priors = {"level": LEVEL_PRIOR, "bends": Prior(DEPARTURE / 2, absent=0.5)}
        design = Regressors(blocks=bends.blocks(sample.x), effects={"level": ones}, priors=priors)
        fitted, deviations = np.full(len(z), sample.mean(z)), dict[str, float]()
        for _ in range(3):
            spread = scores.bounded_sd(sample, z - fitted)
            working = fitted + spread * scores.mean_steps(sample, (z - fitted) / spread)
            model = MixedModel.of(sample, design, working, sample.weights / spread**2, 0.0, deviations).learn_all()
            values, deviations = model.estimates(), model.deviations
            fitted = design.predict(values, sample)

        index_slope = float(np.std(fitted - sample.domains.spread(values["level"])))
        return cls(power, Terms.of(sample.x, bends, values), fitted, values["level"], index_slope)
