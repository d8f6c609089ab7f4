"""Rebuild the default model of the pooled forecaster: python -m tools.fit_forecaster FOLDER

tools/forecast_data.py says what the folder holds.
"""

import argparse
import json
from pathlib import Path

import xarray as xr

import xfert
from tools.forecast_data import hfd, wpp
from xfert.forecasting.pooled.model import DEFAULT

SOURCE = (
    "Fitted to the Human Fertility Database, Max Planck Institute for Demographic Research and "
    "Vienna Institute of Demography, humanfertility.org (CC BY 4.0), and to the United Nations' "
    "World Population Prospects 2024 (CC BY 3.0 IGO)"
)


def build(folder: Path) -> xr.Dataset:
    """The coefficients of the total from HFD and the UN, and those by order from HFD's orders."""
    model = xfert.fit_forecaster([hfd(folder), wpp(folder)])
    recent, earlier = hfd(folder, "recent-orders"), hfd(folder, "cohort-orders")
    earlier = earlier.drop_sel(country=recent["country"], errors="ignore")
    by_order = xfert.fit_forecaster([recent, earlier])
    model = model.assign(by_order[["order_change", "order_error"]])
    kept = ("method", "model_version", "populations", "first_year", "last_year")
    model.attrs = {key: model.attrs[key] for key in kept} | {"source": SOURCE}
    return model.map(lambda array: array.round(5), keep_attrs=True)


def as_text(model: xr.Dataset) -> str:
    """JSON with a line for each variable."""
    parts = []
    for key, value in model.to_dict().items():
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items())
        parts.append(f" {json.dumps(key)}: {{\n{lines}\n }}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the shipped pooled model.")
    parser.add_argument("folder", type=Path, help="the folder of the data")
    default = Path(xfert.__file__).parent / "data" / f"pooled_{DEFAULT}.json"
    parser.add_argument("-o", "--output", type=Path, default=default)
    args = parser.parse_args()
    model = build(args.folder)
    args.output.write_text(as_text(model), encoding="utf-8")


if __name__ == "__main__":
    main()
