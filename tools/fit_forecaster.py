"""Rebuild the shipped model of the pooled forecaster.

    python -m tools.fit_forecaster TOTALS ORDERS

Both are HFD files or folders. The second fits the birth orders. The first fits the total, joined by
the countries that only the second has.
"""

import argparse
import json
from pathlib import Path

import xarray as xr

import xfert
from xfert.forecasting.pooled import fit_forecaster
from xfert.forecasting.pooled.model import SHIPPED

#: These populations are sums of others.
AGGREGATES = ["DEUTNP", "GBR_NP"]
SOURCE = (
    "Fitted to the Human Fertility Database, Max Planck Institute for Demographic Research and "
    "Vienna Institute of Demography, humanfertility.org (CC BY 4.0)"
)


def build(totals: xr.Dataset, orders: xr.Dataset) -> xr.Dataset:
    """The coefficients of the total from one dataset, and those by order from another."""
    totals, orders = (ds.drop_sel(country=AGGREGATES, errors="ignore") for ds in (totals, orders))
    others = orders.drop_sel(country=totals.country, errors="ignore")
    squares = [ds.fert.rates()[["asfr"]].fert.to_lexis("period-age") for ds in (totals, others)]
    model = fit_forecaster(
        xr.concat([ds.fert.to_period() for ds in squares], "country", join="outer")
    )
    by_order = fit_forecaster(orders)
    model = model.assign(by_order[["order_change", "order_error"]])
    kept = ("method", "model_version", "populations", "first_year")
    model.attrs = {key: model.attrs[key] for key in kept} | {
        "last_year": max(model.attrs["last_year"], by_order.attrs["last_year"]),
        "source": SOURCE,
    }
    return model.map(lambda array: array.round(4), keep_attrs=True)


def as_text(model: xr.Dataset) -> str:
    """JSON with a line for each variable."""
    parts = []
    for key, value in model.to_dict().items():
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items())
        parts.append(f" {json.dumps(key)}: {{\n{lines}\n }}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the shipped pooled model.")
    parser.add_argument("totals", help="HFD data for the total")
    parser.add_argument("orders", help="HFD data by birth order")
    default = Path(xfert.__file__).parent / "data" / SHIPPED
    parser.add_argument("-o", "--output", type=Path, default=default)
    args = parser.parse_args()
    model = build(xfert.read_hfd(args.totals), xfert.read_hfd(args.orders))
    args.output.write_text(as_text(model), encoding="utf-8")


if __name__ == "__main__":
    main()
