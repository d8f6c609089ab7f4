"""Datasets that come with xfert."""

import functools

import xarray as xr

from xfert.errors import choose
from xfert.examples import papers, simulated, survey

_EXAMPLES = {
    "simulated": simulated.build,
    "histories": survey.build,
    "martinelle": papers.martinelle,
    "ortega-kohler": papers.ortega_kohler,
    "frejka-sardon": papers.frejka_sardon,
    "feeney": papers.feeney,
}


def example(name: str = "simulated") -> xr.Dataset:
    """A dataset to try xfert on.

    Parameters
    ----------
    name
        ``"simulated"``
            Simulated births and exposure in Lexis squares, by order and parity, for five
            made-up countries with postponement and uneven years. One has no birth order.
        ``"histories"``
            A simulated survey, with one birth history a woman.
        ``"martinelle"``
            The progression functions and birth intervals printed by Martinelle (1989).
        ``"ortega-kohler"``
            Sweden in 1998, as printed by Ortega and Kohler (2002).
        ``"frejka-sardon"``
            Four Swedish cohorts, as printed by Frejka and Sardon (2005).
        ``"feeney"``
            The schedules of the USA in 1970, as printed by Feeney (1983).

    Examples
    --------
    >>> import xfert
    >>> xfert.example().country.values.tolist()
    ['Sim-East', 'Sim-Isle', 'Sim-North', 'Sim-South', 'Sim-West']
    """
    return _build(choose("name", name, _EXAMPLES)).copy(deep=True)


@functools.cache
def _build(name: str) -> xr.Dataset:
    return _EXAMPLES[name]()
