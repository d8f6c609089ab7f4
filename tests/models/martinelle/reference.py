"""The model as plain loops over the printed tables, and simple data to run it on."""

import numpy as np
import xarray as xr

from tests.support import printed

AGES = np.arange(12, 56)
PPR = [0.86, 0.82, 0.39, 0.23]
CURVES = printed("martinelle_table1_progression_functions")
INTERVALS = printed("martinelle_table2_intervals_percent")


def delta(parity, age):
    column = 2 + sum(age >= bound for bound in (20, 30, 35, 40))
    shares = INTERVALS.iloc[:11, column] if parity == 1 else INTERVALS.iloc[11:, column]
    return shares.to_numpy() / shares.sum()


def spread(earlier, parity, ratio, *, final=None, form="integral", completed=False):
    """Equation 1, scattering each age's births forward."""
    final = earlier.sum() if final is None else final
    z, column = np.r_[0, CURVES.z], min(parity, 3)
    big, small = np.r_[0, CURVES[f"Phi{column}"]], CURVES[f"phi{column}"].to_numpy()
    small = np.r_[2 * small[0] - small[1], small]
    later = np.zeros(AGES.size)
    for i, age in enumerate(AGES):
        low, high = earlier[:i].sum() / final, earlier[: i + 1].sum() / final
        if form == "printed":
            weight = np.interp((low + high) / 2, z, small) * earlier[i]
        else:
            weight = final * (np.interp(high, z, big) - np.interp(low, z, big))
        shares = (delta(parity, age) + delta(parity, age + completed))[: AGES.size - i]
        later[i : i + 11] += ratio * weight * shares / shares.sum()
    return later


def chain(first, ppr=PPR, **options):
    orders = [first]
    for parity in range(1, len(ppr)):
        orders.append(spread(orders[-1], parity, ppr[parity], **options))
    return np.stack(orders, axis=-1)


def completed(rates, last_age, ppr=PPR):
    """Section 6 of the paper, with no bound on the scaling."""
    out, at, final = rates.copy(), last_age - AGES[0], 1.0
    for parity, ratio in enumerate(ppr):
        seen, model = rates[: at + 1, parity], np.zeros(AGES.size)
        if parity == 0:
            pool = ratio - seen.sum()
            chance = seen[-1] / (pool + seen[-1])
            for i in range(at + 1, AGES.size):
                chance = max(chance, min(chance + 0.015, 0.2))
                model[i] = pool * chance * (2 / 3) ** max(AGES[i] - 45, 0)
                pool *= 1 - chance
        else:
            model = spread(out[:, parity - 1], parity, ratio)
            model[at + 1 : at + 3] += np.array([0.67, 0.33]) * (seen[-1] - model[at])
        future = model[at + 1 :].clip(min=0)
        final *= ratio
        out[at + 1 :, parity] = future * (final - seen.sum()) / future.sum()
    return out


def bell(mean=26.0, sd=4.5, total=0.86):
    rates = np.exp(-0.5 * ((AGES - mean) / sd) ** 2)
    return rates * total / rates.sum()


def dataset(rates, first_cohort=1950, lexis="period-cohort"):
    """`rates` of shape (cohort, age, parity) as a Dataset."""
    rates = np.array(rates)
    coords = {"cohort": first_cohort + np.arange(len(rates)), "age": AGES, "lexis": lexis}
    return xr.Dataset(
        {"asfr_by_order": (("cohort", "age", "parity"), rates)},
        {**coords, "parity": np.arange(rates.shape[-1])},
    )


def seen_until(ds, year):
    return ds.where(ds.cohort + ds.age <= year)
