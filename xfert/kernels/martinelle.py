"""Martinelle's (1989) model, one cohort at a time.

==============================  =========================
Equation 1, the definition      `next_order`
Its tuned twin                  `kernels.convolve.chain`
Section 5, the comparison       `predict_from_observed`
Section 6.1, first births       `_first_births`
Section 6.2, the completion     `complete_orders`
==============================  =========================

Rates come in as (cohort, age, order), and are worked on as (order, age), so that every inner loop
has unit stride. They go out as (cohort, order, age), unless a kernel says otherwise.

Cohort i uses the schedules `curves[rows[i]]` and `lags[rows[i]]`:

- `curves[row, p]` is Φ on an even grid of relative ages from 0 to 1, or φ if `midpoint` is true,
  with the last value repeated once.
- `lags[row, p, d, x]` is δ(d; x − d). The number of lags is a multiple of `LAGS`.

Schedule p leads from order index p to p + 1. Unknown schedules start with NaN.
"""

import numpy as np

from xfert.kernels.codes import (
    ASSUMED_TOTAL_NOT_MET,
    ASSUMED_TOTAL_PASSED,
    FALLBACK_METHOD,
    GAP_IN_DATA,
    NO_DATA,
    OK,
    SERIES_TOO_SHORT,
)
from xfert.kernels.jit import kernel

#: A rate that is unknown in the last year may come from this many years before.
LOOK_BACK = 5

#: The tuned twin sums lags in runs of this fixed length, which the compiler unrolls.
LAGS = 11


#: The shares of the last observed error that are added to the next two ages.
CARRY = (0.67, 0.33)
#: P(x) starts to rise after this age.
RISE_AFTER = 16
#: The paper projects first births to this age. Each later year takes them down by `TAPER` more.
TAPER_AFTER, TAPER = 45, 2 / 3
#: From this age, a cohort's last rate of first births says how many more are to be expected.
SETTLED_AGE = 30
#: A cohort that has been seen at this age is finished.
LAST_AGE = 49
#: The paper has ratios for this many orders.
PRINTED_ORDERS = 4
#: An assumed total counts as met within this distance.
TOLERANCE = 1e-10

Array = np.ndarray


@kernel(fastmath={"contract"})
def next_order(
    f: Array, F: float, pi: float, curve: Array, delta: Array, printed: bool, first: int, out: Array
) -> None:
    """Equation 1: the next order's rates from age index `first`, given this order's rates `f`.

        f̂(x) = π Σ_d δ(d; x−d) w(x−d)

    With F the final total of `f`, and G(x) the share of it that has happened by x, the weight is
    w(x) = φ((G(x−1) + G(x))/2) f(x) as `printed`, and otherwise F [Φ(G(x)) − Φ(G(x−1))].
    """
    w, G, Phi = out, 0.0, 0.0
    per_birth = 1.0 / F if F > 1e-300 else 0.0
    for x in range(f.size):
        G_before, Phi_before = G, Phi
        G += f[x] * per_birth
        if printed:
            w[x] = _curve_at(curve, (G_before + G) / 2) * f[x]
        else:
            Phi = _curve_at(curve, G)
            w[x] = F * max(Phi - Phi_before, 0.0)
    # From the oldest age down, so that each weight is used before a rate takes its place.
    for x in range(f.size - 1, first - 1, -1):
        total = 0.0
        for d in range(min(x + 1, len(delta))):
            total += delta[d, np.uint64(x)] * w[np.uint64(x - d)]  # unsigned, to save a test
        out[x] = pi * total


@kernel(forceinline=True)
def _curve_at(curve: Array, z: float) -> float:
    """φ or Φ at the relative age `z`."""
    position = min(z, 1.0) * (curve.size - 2)
    cell = int(position)
    return curve[cell] + (position - cell) * (curve[cell + 1] - curve[cell])


@kernel
def predict_from_observed(
    rates: Array,
    ages_seen: Array,
    ppr: Array,
    rows: Array,
    curves: Array,
    lags: Array,
    midpoint: bool,
    out: Array,
    status: Array,
) -> None:
    """Each order from the observed order before it, for `ages_seen` ages.

    `rates` are laid out like `out`, with zero for unknown. `status` comes in as their coverage.
    """
    orders, ages = out.shape[1:]
    for i in range(len(rates)):
        seen, assumed = ages_seen[i], 1.0
        for x in range(ages):
            out[i, 0, x] = rates[i, 0, x]
        for p in range(1, orders):
            curve, lag = curves[rows[i], p - 1], lags[rows[i], p - 1]
            assumed *= ppr[i, p - 1]
            if seen > 0 and np.isnan(curve[0] + assumed + ppr[i, p]):
                status[i], seen = NO_DATA, 0
            if seen > 0:
                total = rates[i, p - 1, :seen].sum()
                final = total if status[i] == OK else max(total, assumed)
                next_order(rates[i, p - 1], final, ppr[i, p], curve, lag, midpoint, 0, out[i, p])
        for p in range(orders):
            for x in range(seen, ages):
                out[i, p, x] = np.nan


@kernel
def _first_births(
    births: Array, seen: int, pool: float, first_age: int, rise: float, ceiling: float
) -> None:
    """Fill `births` from index `seen`, for a share `pool` of women who are yet to be mothers."""
    last = births[seen - 1] if seen > 0 else 0.0
    chance, taper = last / (pool + last), 1.0
    for x in range(seen, births.size):
        if first_age + x > RISE_AFTER and chance < ceiling:
            chance = min(chance + rise, ceiling)
        if first_age + x > TAPER_AFTER:
            taper *= TAPER
        births[x] = pool * chance * taper
        pool -= pool * chance


@kernel(fastmath={"reassoc"})
def _rescale(births: Array, wanted: float) -> None:
    """Make a cohort's future `births` add up to `wanted`. From none, they halve yearly."""
    total = 0.0
    for k in range(births.size):
        total += births[k]
    if total < 1e-300:
        for k in range(births.size):
            births[k] = 0.5 * births[k - 1] if k else 1.0
            total += births[k]
    factor = wanted / total
    for k in range(births.size):
        births[k] *= factor


@kernel
def _blend(births: Array, wanted: float, latest: Array, fade: Array) -> None:
    """Lead from the `latest` intensities' future births into the model's, keeping `wanted`."""
    kept = model = 0.0
    for k in range(births.size):
        kept += fade[k] * latest[k]
        model += (1 - fade[k]) * births[k]
    factor = (wanted - kept) / model if wanted > kept and model > 0 else 0.0
    for k in range(births.size):
        births[k] = fade[k] * latest[k] + (1 - fade[k]) * factor * births[k]
    _rescale(births, wanted)


@kernel
def _assume(given: float, frozen: float, before: float, ppr: Array, p: int, is_open: bool) -> int:
    """Settle `ppr[p]`, from the caller's ratio, or else the frozen one, and return its status."""
    if given == given:
        ppr[p] = given
    elif frozen == frozen:
        ppr[p] = frozen
    elif p >= PRINTED_ORDERS:
        ppr[p] = before / (1.0 - min(before, 0.5)) if is_open else before
        return FALLBACK_METHOD
    else:
        return SERIES_TOO_SHORT
    return OK


@kernel
def complete_orders(
    rates: Array,
    ages_seen: Array,
    given: Array,
    frozen: Array,
    timing: Array,
    rows: Array,
    curves: Array,
    lags: Array,
    midpoint: bool,
    first_age: int,
    open_last: bool,
    rise: float,
    ceiling: float,
    max_scale: float,
    fade: Array,
    out: Array,
    ppr: Array,
    status: Array,
) -> None:
    """Project each order past `ages_seen`, to the total that its progression ratio implies.

    `frozen` holds the births of each order that are still to come at the latest rates. It gives
    the ratios where `given` is NaN, and the size that `max_scale` multiplies. `timing` holds those
    births as (cohort, order, age), and `fade` their weight in each year ahead. First births follow
    them throughout where no ratio is given: the paper's model of first births is a way to reach an
    assumed childlessness. `out` has the shape of `rates`.
    """
    ages, orders = out.shape[1:]
    work = np.empty((orders, ages))
    source, target = rates.reshape(-1), out.reshape(-1)
    for i in range(rates.shape[0]):
        seen, fault, row = ages_seen[i], OK, i * ages * orders
        for k in range(seen * orders):
            target[np.uint64(row + k)] = source[np.uint64(row + k)]
        final = frozen_final = 1.0
        finished = seen >= ages or first_age + seen > LAST_AGE
        for p in range(orders):
            past, before = 0.0, max(p - 1, 0)
            for x in range(seen if fault == OK else 0):
                work[p, x] = source[np.uint64(row + x * orders + p)]
                past += work[p, x]
            if fault == OK and np.isnan(past):
                fault = GAP_IN_DATA
            if fault == OK and p > 0 and np.isnan(curves[rows[i], before, 0]):
                fault = NO_DATA
            ahead = 0.0 if finished else frozen[i, p]
            own = (past + ahead) / frozen_final if frozen_final > 0.0 else 0.0 * ahead
            if np.isnan(frozen_final):
                own = (past + ahead) / final if final > 0.0 else 0.0 * ahead
            frozen_final = past + ahead
            is_open = open_last and p == orders - 1
            code = _assume(given[i, p], own, ppr[i, before], ppr[i], p, is_open)
            if fault == OK and code == SERIES_TOO_SHORT:
                fault = code
            if fault != OK:
                for x in range(seen, ages):
                    target[np.uint64(row + x * orders + p)] = np.nan
                ppr[i, p], status[i, p] = np.nan, fault
                continue

            births, needed = work[p], ppr[i, p] * final - past
            wanted = 0.0 if finished else max(needed, 0.0)
            last = rates[i, seen - 1, p] if seen > 0 else 0.0
            if wanted > 0.0 and p == 0:
                if np.isnan(ahead) and first_age + seen > SETTLED_AGE:
                    ahead = last * (1.0 - ceiling) / ceiling
                if max_scale * ahead < wanted:
                    wanted = max_scale * ahead
            if wanted > 0.0 and p == 0 and np.isnan(given[i, 0]):
                for x in range(seen, ages):
                    births[x] = timing[i, 0, x]
            elif wanted > 0.0 and p == 0:
                births[max(seen - 1, 0)] = last
                _first_births(births, seen, wanted, first_age, rise, ceiling)
            elif wanted > 0.0:
                first, curve, lag = max(seen - 1, 0), curves[rows[i], before], lags[rows[i], before]
                next_order(work[p - 1], final, ppr[i, p], curve, lag, midpoint, first, births)
                error = last - births[seen - 1] if seen > 0 else 0.0
                for k in range(min(len(CARRY), ages - seen)):
                    births[seen + k] = max(births[seen + k] + CARRY[k] * error, 0.0)
                model = 0.0
                for x in range(seen, ages):
                    model += births[np.uint64(x)]
                limit = max_scale * (ahead if ahead > model else model)
                if limit < wanted:
                    wanted = limit
            if wanted > 0.0:
                _rescale(births[seen:], wanted)
                if fade[0] > 0 and frozen[i, p] >= 0:
                    _blend(births[seen:], wanted, timing[i, p, seen:], fade)
            else:
                for x in range(seen, ages):
                    births[x] = 0.0
            for x in range(seen if wanted > 0.0 else 0):
                births[x] = source[np.uint64(row + x * orders + p)]
            for x in range(seen, ages):
                target[np.uint64(row + x * orders + p)] = births[np.uint64(x)]
            final = past + wanted
            if abs(needed - wanted) > TOLERANCE:
                code = ASSUMED_TOTAL_PASSED if needed < 0.0 else ASSUMED_TOTAL_NOT_MET
            status[i, p] = code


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
def frozen_births(
    rates: np.ndarray,
    ages_seen: np.ndarray,
    open_last: bool,
    end: int,
    out: np.ndarray,
    timing: np.ndarray,
) -> None:
    """Fill `out` (population, cohort, order) from `rates` (population, cohort, age, order).

    Cohorts are consecutive. An age without an intensity takes the latest rate. One without that
    makes the result NaN, or counts as zero from index `end`. A cohort seen that far is finished.
    `timing` (population, cohort, order, age) gets the births at each future age.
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
                    timing[i, c, p, x] = births[p]
