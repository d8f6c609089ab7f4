"""Draw the README's and the manual's pictures of simulated data: python -m tools.draw_pictures"""

from pathlib import Path

import matplotlib.pyplot as plt

import xfert

STATIC = Path(__file__).resolve().parents[1] / "docs" / "_static"


def countries(left, right):
    ds = xfert.example().sel(country=["Sim-North", "Sim-South"])
    future = ds.fert.forecast(until=2040, quantiles=[0.1, 0.9])
    future.sel(period=slice(1975, None)).fert.plot.tfr(hue="country", ax=left)
    done = ds.fert.complete(quantiles=[0.1, 0.9])
    done.sel(cohort=slice(1945, 2000)).fert.plot.ccf(hue="country", ax=right)
    for ax, title in ((left, "Total fertility rate"), (right, "Completed fertility")):
        ax.set_title(title, loc="left")
        ax.set_ylim(0.8, 2.4)
    left.get_legend().remove()


def periods(left, right):
    """The example of docs/plots.md."""
    future = xfert.example().fert.forecast(until=2035, quantiles=[0.025, 0.1, 0.9, 0.975])
    future.sel(country="Sim-North").fert.plot.lexis(ax=left)
    future.sel(country=["Sim-North", "Sim-South"]).fert.plot.tfr(hue="country", ax=right, lw=2)
    left.set_aspect("auto")


def main() -> None:
    for draw, height in ((countries, 3.3), (periods, 3.8)):
        figure, axes = plt.subplots(1, 2, figsize=(11, height), layout="constrained")
        draw(*axes)
        figure.savefig(STATIC / f"plot-{draw.__name__}.png", dpi=100, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
