"""The births that each cohort has yet to have at the latest intensities."""

import numpy as np

from xfert.kernels.jit import kernel

#: A rate that is unknown in the last year may come from this many years before.
LOOK_BACK = 5


@kernel
def _at_risk(reached: np.ndarray, entering: float, p: int, is_open: bool) -> float:
    """The share of women who can have a birth of order index p, given their births so far."""
    if p == 0:
        return 1.0 if is_open else 1.0 - reached[0]
    return reached[p - 1] + 0.5 * entering - (0.0 if is_open else reached[p])


@kernel
def _latest(
    rates: np.ndarray, ages_seen: np.ndarray, open_last: bool, rate: np.ndarray, hazard: np.ndarray
) -> None:
    """The latest rate at each age and, if its cohort was seen from the start, its intensity."""
    cohorts, ages, orders = rates.shape
    reached = np.empty(orders)
    newest = cohorts - 1
    for x in range(ages):
        while newest >= 0 and ages_seen[newest] <= x:
            newest -= 1
        c = newest
        while c >= 0 and c > newest - LOOK_BACK and np.isnan(rates[c, x, 0]):
            c -= 1
        for p in range(orders):
            rate[x, p] = hazard[x, p] = np.nan
            if c >= 0:
                reached[p] = rates[c, :x, p].sum()
                rate[x, p] = rates[c, x, p]
                entering = rate[x, p - 1] if p > 0 else 0.0
                women = _at_risk(reached, entering, p, open_last and p == orders - 1)
                if women > rate[x, p]:
                    hazard[x, p] = rate[x, p] / women


@kernel
def usual_births(
    rates: np.ndarray,
    ages_seen: np.ndarray,
    open_last: bool,
    end: int,
    out: np.ndarray,
    first: np.ndarray,
) -> None:
    """Fill `out` (population, cohort, order) from `rates` (population, cohort, age, order).

    Cohorts are consecutive. An age without an intensity takes the latest rate. One without that
    makes the result NaN, or counts as zero from index `end`. A cohort seen that far is finished.
    `first` (population, cohort, age) gets the first births at each future age.
    """
    cohorts, ages, orders = rates.shape[1:]
    rate, hazard = np.empty((ages, orders)), np.empty((ages, orders))
    reached, births = np.empty(orders), np.empty(orders)
    for i in range(rates.shape[0]):
        _latest(rates[i], ages_seen, open_last, rate, hazard)
        for c in range(cohorts):
            for p in range(orders):
                reached[p] = out[i, c, p] = 0.0
            if ages_seen[c] >= end:
                continue
            for x in range(ages_seen[c]):
                for p in range(orders):
                    reached[p] += rates[i, c, x, p]
            for x in range(ages_seen[c], ages):
                entering = 0.0
                for p in range(orders):
                    is_open = open_last and p == orders - 1
                    women = _at_risk(reached, entering, p, is_open)
                    women = 0.0 if women < 0.0 else women
                    entering = hazard[x, p] * women
                    if np.isnan(hazard[x, p]):
                        entering = 0.0 if x >= end and np.isnan(rate[x, p]) else rate[x, p]
                        if not is_open and entering > women:
                            entering = women
                    births[p] = entering
                for p in range(orders):
                    reached[p] += births[p]
                    out[i, c, p] += births[p]
                first[i, c, x] = births[0]
