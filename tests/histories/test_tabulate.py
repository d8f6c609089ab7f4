"""tabulate against a plain version, a life counted by hand, and simulated truth."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import NAN, awkward, month, survey, true_intensity
from xfert import FertError, FertWarning
from xfert.core.histories import make_histories
from xfert.schema import SHAPES

LAST = {"last_parity": 3, "last_duration": 4}


def year(date):
    return 1900 + math.floor((date - 1) / 12)


def plain(h, lexis, ages, window=None, periods=None):
    """Cut each life at every date that matters, and look up the cell of each piece's middle."""
    monthly, reached = h.precision == "month", lexis == "period-cohort"
    delay, counts = 0.5 * bool(monthly), {n: Counter() for n in ("births", "exposure", "women")}
    names = ("born", "interview", "entry", "exit", "weight", "region", "child_born")
    for born, interview, entry, exit, weight, region, births in zip(
        *(h[name].values for name in names), strict=True
    ):
        births = [date for date in births if date == date]
        entry, exit = np.fmax(entry, born), np.fmin(exit, interview)
        opens, closes = -math.inf, math.inf
        if window:
            opens = interview - window[1]
            closes = interview - window[0] + 1 if window[0] > 1 else math.inf
        elif periods:
            opens, closes = month(periods[0]), month(periods[1] + 1)

        def cell(date, earlier, stock=False, born=born, region=region):
            then = date - 1e-6 * stock
            since = [born, *earlier[-1:]]
            age, *gap = (
                year(then) - year(d) if reached and not stock else (then - d) // 12 for d in since
            )
            key = {"region": region, "age": int(age), "parity": min(len(earlier), 3)}
            key["duration"] = int(min(sum(gap), 4))
            if lexis == "triangle" and not stock:
                key["triangle"] = ("lower", "upper")[year(date) - int(age) - year(born)]
            if lexis == "cohort-age" and not (stock and window):
                key["cohort"] = year(born)
            elif not window:
                key["period"] = year(date)
            return frozenset(key.items()) if ages[0] <= age <= ages[1] else None

        low, high = max(entry, opens), min(exit, closes)
        cuts = {d + 12 * k for d in (born, month(1950), *births) for k in range(80)}
        cuts = sorted(
            c for c in {*cuts, *(d + delay for d in births), low, high} if low <= c <= high
        )
        for start, stop in itertools.pairwise(cuts):
            middle = (start + stop) / 2
            earlier = [date for date in births if date + delay < middle]
            counts["exposure"][cell(middle, earlier)] += weight * (stop - start) / 12
        for k, date in enumerate(births):
            if low <= date < closes and (date < exit if monthly else date <= exit):
                counts["births"][cell(date, births[:k])] += weight
        if window and exit == interview:
            counts["women"][cell(interview + 2e-6, births, True)] += weight
        for date in () if window else range(month(1950), month(2030), 12):
            if low <= date <= high and (date < closes or lexis == "cohort-age"):
                counts["women"][cell(date, [d for d in births if d < date], True)] += weight
    return {name: {k: v for k, v in cells.items() if k} for name, cells in counts.items()}


def filled(array):
    cells = array.to_series()
    cells = cells[cells > 0]
    return {frozenset(zip(array.dims, key, strict=True)): value for key, value in cells.items()}


@pytest.mark.parametrize("precision", ["month", "exact"])
@pytest.mark.parametrize("lexis", SHAPES)
@pytest.mark.parametrize(
    "frame", [{}, {"periods": (2005, 2016)}, {"window": (1, 60)}, {"window": (25, 120)}], ids=str
)
def test_kernel_matches_the_plain_version(precision, lexis, frame):
    h = awkward(len(f"{lexis}{frame}"), precision)
    counts = h.fert.tabulate(lexis=lexis, ages=(15, 44), by="region", **LAST, **frame)
    expected = plain(h, lexis, (15, 44), **frame)
    for name, own in zip(expected, ("births_by_order", "exposure_by_parity", "women"), strict=True):
        assert filled(counts[own]) == pytest.approx(expected[name], rel=1e-12), name


def test_one_life_counted_by_hand():
    """Born in July 1990, with twins in April 2015 and a third child in the month of interview."""
    births = [[month(2015, 4), month(2015, 4), month(2017, 3)]]
    h = make_histories([month(1990, 7)], month(2017, 3), births, precision="month", weight=2.0)
    counts = h.fert.tabulate(periods=(2015, 2017), ages=(24, 26))

    def cells(name):
        series = counts[name].to_series()
        return series[series > 0].to_dict()

    assert cells("births_by_order") == {(2015, 24, 0, 0): 2, (2015, 24, 1, 0): 2}
    months = {
        (2015, 24, 0, 0): 3.5,
        (2015, 24, 2, 0): 2.5,
        (2015, 25, 2, 0): 6,
        (2016, 25, 2, 0): 3,
        (2016, 25, 2, 1): 3,
        (2016, 26, 2, 1): 6,
        (2017, 26, 2, 1): 2,
    }
    assert cells("unweighted_exposure_by_parity") == {k: v / 12 for k, v in months.items()}
    assert cells("women") == {(2015, 24, 0, 0): 2, (2016, 25, 2, 0): 2, (2017, 26, 2, 1): 2}
    assert counts.attrs["births_in_interview_month"] == 1


@pytest.mark.parametrize("precision", ["month", "exact"])
@pytest.mark.parametrize("lexis", SHAPES)
def test_births_and_woman_years_are_conserved(precision, lexis):
    h = awkward(5, precision, size=2000)
    counts = h.fert.tabulate(lexis=lexis, ages=(0, 70))
    entry, exit = np.fmax(h.entry, h.born), np.fmin(h.exit, h.interview)
    before_end = h.child_born < exit if precision == "month" else h.child_born <= exit
    births = ((h.child_born >= entry) & before_end).sum("birth")
    assert counts.unweighted_births.sum() == births.sum()
    assert counts.births.sum() == (h.weight * births).sum()
    # The kernel adds months without error. Only the division by 12 rounds.
    for name, weight in (("exposure", h.weight), ("unweighted_exposure", 1)):
        months = (counts[f"{name}_by_parity"] * 12 * 256).round().sum() / 256
        assert months == (weight * (exit - entry)).sum()
        assert counts[name].sum() * 12 == pytest.approx(float(months), rel=1e-14)


@pytest.mark.parametrize("precision", ["month", "exact"])
def test_every_birth_is_in_a_cell_or_accounted_for(precision):
    h = awkward(6, precision, size=500)
    counts = h.fert.tabulate(ages=(20, 34))
    left_out = {k: v for k, v in counts.attrs.items() if k.startswith("births_")}
    assert counts.unweighted_births.sum() + sum(left_out.values()) == h.child_born.count()
    last_month = int((h.child_born == h.interview).sum()) if precision == "month" else 0
    assert left_out["births_in_interview_month"] == last_month
    assert left_out["births_outside_observation"] > 0 < left_out["births_outside_ages"]


@pytest.mark.parametrize(
    ("lexis", "precision"),
    [*((lexis, "exact") for lexis in SHAPES), ("period-age", "month"), ("period-cohort", "month")],
)
def test_simulated_histories_give_back_their_intensities(lexis, precision):
    shape = {"lexis": "period-cohort"} if lexis == "period-cohort" else {}
    h, truth = survey(precision=precision, **shape), true_intensity(**shape).intensity
    counts = h.fert.tabulate(lexis=lexis, ages=(15, 49), last_parity=3, last_duration=6)
    counts = counts.sum([d for d in ("period", "cohort", "triangle") if d in counts.dims])
    expected = (truth.drop_vars("lexis") * counts.exposure_by_parity).values
    found = counts.births_by_order.values
    z = (found - expected)[expected > 20] / np.sqrt(expected[expected > 20])
    assert z.size > 250
    assert abs(z.mean()) < 3 / np.sqrt(z.size)
    if precision == "exact" or shape:
        assert z.std() == pytest.approx(1, abs=0.12) and abs(z).max() < 4.2
    else:
        # A difference of months blurs each anniversary, which shows where the intensity leaps.
        ratio = found.sum((0, 1)) / expected.sum((0, 1))
        assert ratio[1:] == pytest.approx(1, abs=0.05)


def test_shapes_agree_with_the_conversion_of_triangles():
    h = awkward(7, "exact", size=300)
    options = {"ages": (10, 60), "last_duration": 0}
    triangles = h.fert.tabulate(lexis="triangle", **options)[["births", "exposure"]]
    for lexis in ("period-age", "cohort-age", "period-cohort"):
        converted, direct = triangles.fert.to_lexis(lexis), h.fert.tabulate(lexis=lexis, **options)
        for name in ("births", "exposure"):
            difference = abs(converted[name] - direct[name]).sel(age=slice(11, 59))
            assert difference.count() > 900 and difference.max() < 1e-10


@pytest.mark.parametrize("lexis", SHAPES)
def test_dates_of_any_fraction_and_century(lexis):
    h = awkward(13, "exact", size=300).drop_vars(["entry", "exit"])
    dated = ["born", "interview", "child_born"]
    expected = h.fert.tabulate(window=240, ages=(15, 39)).exposure
    for shift in (0.1, -1e-13, -4800 - 1 / 3):
        moved = h.assign({name: h[name] + shift for name in dated})
        counts = moved.fert.tabulate(ages=(0, 60), lexis=lexis)
        assert counts.unweighted_births.sum() == h.child_born.count()
        assert 12 * counts.unweighted_exposure.sum() == pytest.approx(
            float((h.interview - h.born).sum())
        )
        found = moved.fert.tabulate(window=240, ages=(15, 39)).exposure
        assert found.values == pytest.approx(expected.values)


def test_groups_are_sums_of_single_years():
    h = awkward(8, "month", size=300)
    single = h.fert.tabulate(ages=(15, 49), periods=(2000, 2019))
    grouped = h.fert.tabulate(age_width=5, period_width=5, periods=(2000, 2019))
    for name in ("births_by_order", "exposure_by_parity", "unweighted_births"):
        assert grouped[name].values == pytest.approx(
            single[name].coarsen(age=5, period=5).sum().values
        )
    opening = single.women.sel(period=grouped.period).coarsen(age=5).sum()
    assert grouped.women.values == pytest.approx(opening.values)
    assert (h.fert.tabulate(period_width=5).period % 5 == 0).all()


def test_groups_of_women_are_independent():
    h = awkward(9, "month", size=300).assign(odd=("woman", np.arange(300) % 2))
    options = {"ages": (15, 44), "periods": (2000, 2020)}
    both = h.fert.tabulate(by=["region", "odd"], **options).sel(region="south", odd=1, drop=True)
    alone = h.isel(woman=(h.region == "south") & (h.odd == 1)).fert.tabulate(**options)
    xr.testing.assert_allclose(both, alone)


def test_women_on_a_date():
    h = awkward(10, "exact", size=300)
    yearly = h.fert.tabulate().women.sel(period=2012, drop=True)
    for date in (2012, 2012.0, "2012-01-01", np.datetime64("2012-01-01")):
        women = h.fert.tabulate(women_on=date).women
        xr.testing.assert_equal(women, yearly)
        assert women.attrs["date"] == 2012
    assert survey().fert.tabulate(window=36).women.attrs["date"] == 2020
    decades = h.assign(interview=h.interview + 120 * (np.arange(300) % 2))
    assert "date" not in decades.fert.tabulate(window=36).women.attrs


def test_all_women_factor_adds_childless_women():
    h = awkward(11, "month")
    single = h.assign(child_born=h.child_born * NAN, weight=h.weight * 0.5)
    expected = xr.concat([h, single], "woman").fert.tabulate()
    counts = h.assign(all_women_factor=xr.full_like(h.born, 1.5)).fert.tabulate()
    names = ["births_by_order", "exposure_by_parity", "women"]
    xr.testing.assert_allclose(counts[names], expected[names])
    xr.testing.assert_equal(counts.unweighted_exposure, h.fert.tabulate().unweighted_exposure)
    with pytest.warns(FertWarning, match="may differ by region"):
        h.assign(all_women_factor=xr.full_like(h.born, 1.5)).fert.tabulate(by="region")


def test_default_ages_and_periods_follow_the_data():
    h = make_histories([month(1980), month(1990)], month(2020), [[month(1993, 6)], [NAN]])
    counts = h.fert.tabulate()
    assert counts.age.values[[0, -1]].tolist() == [13, 39]
    assert counts.period.values[[0, -1]].tolist() == [1993, 2019]
    assert h.fert.tabulate(age_width=5).age.values.tolist() == [15, 20, 25, 30, 35]
    last_day = h.assign(child_born=h.child_born.fillna(month(2020))).fert.tabulate()
    assert last_day.births.sel(period=2020).sum() == 1


def test_input_is_left_alone_and_may_be_chunked_or_transposed():
    h = awkward(12, "month")
    before, expected = h.copy(deep=True), h.fert.tabulate(by="region")
    xr.testing.assert_identical(h, before)
    for other in (h.chunk(woman=7), h.transpose("birth", "woman")):
        xr.testing.assert_identical(other.fert.tabulate(by="region"), expected)
    one = h.isel(woman=0).fert.tabulate()
    xr.testing.assert_identical(one, h.isel(woman=[0]).fert.tabulate())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lexis": "squares"}, "Choose one of"),
        ({"window": 0}, "window must be a whole number"),
        ({"window": 36.5}, "window must be a whole number"),
        ({"window": (72, 37)}, r"must be \(first, last\)"),
        ({"window": 36, "periods": (2000, 2001)}, "either window or periods"),
        ({"window": 36, "period_width": 5}, "period_width needs periods"),
        ({"ages": (15, 50), "age_width": 5}, "does not divide"),
        ({"periods": (2040, 2050)}, "histories end in 2020"),
        ({"periods": (2000, 19999)}, "from 1500 to 2300"),
        ({"lexis": "triangle", "age_width": 5}, "single years"),
        ({"by": "religion"}, "not a column.*region"),
        ({"by": 3}, "not a column"),
        ({"by": "entry"}, "'entry' is missing for"),
        ({"by": ["region", "region"]}, "clash"),
        ({"by": ["born", "interview", "weight"]}, "above the limit"),
        ({"women_on": "May"}, "is not a date"),
        ({"women_on": 2050}, "No woman was observed on"),
        ({"last_parity": 0}, "last_parity must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FertError, match=message):
        awkward(0, "month").fert.tabulate(**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h: h.isel(birth=slice(None, None, -1)), "Births must rise"),
        (lambda h: h.assign(interview=h.interview - 60, entry=h.born), "impossible dates"),
        (lambda h: h.assign(born=h.born.where(h.born > 900)), "impossible dates"),
        (lambda h: h.assign(child_born=h.child_born.fillna(np.inf)), "impossible dates"),
        (lambda h: h.assign(entry=h.entry.fillna(np.inf)), "enter after they leave"),
        (lambda h: h.assign(weight=-h.weight), "negative"),
        (lambda h: h.assign(weight=h.weight.where(h.born > 900)), "missing"),
        (lambda h: h.assign(born=h.born.astype(str)), "one number for each woman"),
        (lambda h: h.assign(all_women_factor=h.weight / 10), "1 or more"),
        (lambda h: h.isel(woman=[]), "is empty"),
        (lambda h: h.isel(birth=[]), "is empty"),
        (lambda h: h.expand_dims(survey=2), "Join surveys along 'woman'"),
        (lambda h: xfert.example(), "needs birth histories"),
    ],
)
def test_histories_that_were_spoiled_after_reading(change, message):
    with pytest.raises(FertError, match=message):
        change(awkward(0, "month")).fert.tabulate()
