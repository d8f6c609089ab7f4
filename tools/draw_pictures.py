"""Draw the pictures of docs/plots.md, from simulated data: python -m tools.draw_pictures"""

from pathlib import Path

import matplotlib.pyplot as plt

import xfert

STATIC = Path(__file__).resolve().parents[1] / "docs" / "_static"


def main() -> None:
    north = xfert.example().sel(country="Sim-North")
    future = north.fert.forecast(until=2035, quantiles=[0.1, 0.9])
    cohort = north.fert.complete(draws=500).sel(cohort=1992)
    pairs = {
        "periods": (future.fert.plot.lexis, future.fert.plot.tfr),
        "cohort": (cohort.fert.plot.age_schedules, cohort.fert.plot.parity_distribution),
    }
    for name, plots in pairs.items():
        figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
        for plot, ax in zip(plots, axes, strict=True):
            plot(ax=ax)
            ax.set_aspect("auto")
        figure.savefig(STATIC / f"plot-{name}.png", dpi=90, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
