"""From the records of one table or several to one dataset."""

from collections import defaultdict

import numpy as np
import xarray as xr

from xfert.core.structure import parities_from_zero, prepare, widths
from xfert.errors import FertError
from xfert.io.limits import HIGHEST_TFR
from xfert.io.tables.ages import settle_ages
from xfert.io.tables.arrays import as_labels, drop_totals, settle_sex, settle_years, to_array
from xfert.io.tables.blocks import to_block
from xfert.io.tables.combine import Arrays, combine
from xfert.io.tables.labels import READERS
from xfert.io.tables.names import is_count
from xfert.io.tables.options import Log, Options
from xfert.io.tables.orders import adds_up, split_orders
from xfert.io.tables.records import Records
from xfert.schema import INPUTS


def assemble(records: list[Records], options: Options, log: Log) -> xr.Dataset:
    """Settle each variable's totals, orders and ages, then join them in one Lexis shape."""
    by_name: dict[str, list[Records]] = defaultdict(list)
    spelling: dict[tuple[str, str], str] = {}
    for part in records:
        for dim in set(part.keys) - set(READERS):
            spelt = {x: spelling.setdefault((dim, x.casefold()), x) for x in part.keys[dim].labels}
            part.keys[dim] = part.keys[dim].mapped(spelt.get)
        by_name[part.meaning.variable].append(part)
    counts, declared = any(map(is_count, by_name)), all(part.declared for part in records)
    by_age = any(name in INPUTS for name in by_name) and "asfr_share" not in by_name
    arrays: Arrays = {}
    for name, parts in by_name.items():
        if by_age and name not in INPUTS:
            log.ignored.append(name)
            continue
        block = settle_sex(to_block(name, parts, options, log), log)
        block = settle_years(drop_totals(block, counts and not declared, log), declared, log)
        split = split_orders(block, set(by_name), options, log)
        for ordered in split:
            for final in settle_ages(ordered, options, declared, log):
                arrays.setdefault(final.name, to_array(final))
        if name == "births" and adds_up(split):
            # Each order's births of unknown age were spread apart, and the total follows them.
            added = arrays["births_by_order"].sum("parity", skipna=False)
            if added.shape == arrays[name].shape:
                arrays[name] = added.fillna(arrays[name]).rename(name)
    _settle_all_orders(arrays, options, log)
    _check_scale(arrays, by_name, options, log)
    timings = {part.meaning.timing for part in by_name.get("women", [])}
    if len(timings) > 1:
        raise FertError("The women are counted at different times of year. Read the tables apart.")
    lexis = _shape(records, arrays, options, log)
    ds = combine(arrays, lexis, next(iter(timings), None), log)
    riders = {name: rider for part in records[::-1] for name, rider in part.riders.items()}
    for name, (dim, values) in riders.items():
        if dim in ds.dims and name not in ds.variables:
            ds = ds.assign_coords(
                {name: (dim, as_labels([values.get(str(x), "") for x in ds[dim].values]))}
            )
    return prepare(ds)


def _settle_all_orders(arrays: Arrays, options: Options, log: Log) -> None:
    """Say whether orders without an open class are all the births, and keep totals in step."""
    for name in ("births", "asfr"):
        parts, total = arrays.get(f"{name}_by_order"), arrays.get(name)
        if parts is None:
            continue
        added = parts.sum("parity", skipna=False)
        agree = False
        if total is not None and (both := (added - total).notnull()).any():
            agree = abs(float((added - total).sum())) <= 0.002 * float(total.where(both).sum())
        if "parity_open" not in parts.coords and not agree:
            if total is None and parts.sizes["parity"] > 2 and parities_from_zero(parts):
                log.assumed.append(
                    f"orders up to {int(parts['parity'][-1]) + 1} are all the births"
                )
            else:
                closed = ("parity", np.zeros(parts.sizes["parity"], bool))
                arrays[f"{name}_by_order"] = parts.assign_coords(parity_open=closed)


def _check_scale(
    arrays: Arrays, by_name: dict[str, list[Records]], options: Options, log: Log
) -> None:
    """Find rates per 1,000 or in per cent that nothing marked as such."""
    for name in ("asfr", "asfr_by_order", "intensity") if options.per is None else ():
        if name not in arrays:
            continue
        rate = arrays[name]
        total = (rate * xr.DataArray(widths(rate), dims="age")).sum("age").values
        large = (rate > 1.5).sum("age").values >= min(3, rate.sizes["age"])
        wrong = large & (total > 4 * HIGHEST_TFR) if name == "intensity" else large
        rising = (rate.diff("age") >= 0).all("age") & (rate.isel(age=-1) > 0.3)
        part = max(
            by_name.get(name) or by_name.get("asfr") or by_name["asfr_by_order"],
            key=lambda part: np.nanmax(part.values, initial=0),
        )
        if name != "intensity" and rate["age"][-1] >= 40 and rate.sizes["age"] > 3 and rising.any():
            log.faults.append(
                f"{part.where(0)}: these rates rise to the last age, so they seem to be "
                "cumulative. Take their differences, or pass per=1 to keep them."
            )
            return
        if (wrong | ((total > HIGHEST_TFR) & (name != "intensity"))).any():
            i = int(np.nan_to_num(part.values).argmax())
            log.faults.append(
                f"{part.where(i)}: {part.values[i]:g} is too high for births per woman. Pass "
                "per=1000 for rates per 1,000, per=100 for rates in per cent, or per=1 to keep it."
            )
            return


def _shape(records: list[Records], arrays: Arrays, options: Options, log: Log) -> str:
    events = [part for part in records if part.meaning.variable != "women"] or records
    stated = sorted({part.lexis for part in events if part.lexis})
    if options.lexis is None and len(stated) > 1:
        raise FertError(f"The tables are in different Lexis shapes, {stated}. Read them apart.")
    if options.lexis or stated:
        return options.lexis or stated[0]
    if any("cohort" in array.dims for array in arrays.values()):
        log.assumed.append("ages are completed years of a cohort (lexis='cohort-age')")
        return "cohort-age"
    log.assumed.append("ages are completed years, in Lexis squares (lexis='period-age')")
    return "period-age"
