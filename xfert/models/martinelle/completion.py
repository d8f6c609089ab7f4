"""Completing cohorts order by order, on the plain arrays of one chunk."""

from dataclasses import dataclass

import numpy as np

from xfert.kernels.martinelle import complete_orders
from xfert.kernels.martinelle_usual import usual_births
from xfert.models.martinelle.assumptions import check_number
from xfert.models.martinelle.schedules import Tables
from xfert.schema import CORE_AGES


@dataclass(frozen=True)
class Completion:
    """The settings: the yearly rise of P(x), its ceiling, and the bound on scaling."""

    rise: float = 0.015
    ceiling: float = 0.2
    max_scale: float = 3.0

    def __post_init__(self) -> None:
        check_number("rise", self.rise, 0, 1)
        check_number("ceiling", self.ceiling, 0.01, 1)
        check_number("max_scale", self.max_scale, 1, np.inf)

    def populations(
        self,
        rates: np.ndarray,
        ages: np.ndarray,
        ages_seen: np.ndarray,
        given: np.ndarray,
        tables: Tables,
        open_last: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Complete `rates` (population, cohort, age, order) of consecutive cohorts.

        `given` holds the assumed ratios, NaN where the default applies, and broadcasts to
        (population, cohort, order). Returns the rates, the ratios used and the status by order.
        """
        rates = np.require(rates, np.float64, ["C", "W"])
        batch, cohorts, size, orders = rates.shape
        shape = (batch, cohorts, orders)
        seen = np.array(ages_seen, dtype=np.int64)
        usual, timing = np.empty(shape), np.empty((batch, cohorts, size))
        usual_births(rates, seen, open_last, int((ages <= CORE_AGES[1]).sum()), usual, timing)
        out, ppr, status = self.cohorts(
            rates.reshape(-1, size, orders),
            int(ages[0]),
            np.tile(seen, batch),
            np.array(np.broadcast_to(given, shape), order="C").reshape(-1, orders),
            usual.reshape(-1, orders),
            timing.reshape(-1, size),
            tables,
            open_last,
        )
        return out.reshape(rates.shape), ppr.reshape(shape), status.reshape(shape)

    def cohorts(
        self,
        rates: np.ndarray,
        first_age: int,
        ages_seen: np.ndarray,
        given: np.ndarray,
        usual: np.ndarray,
        timing: np.ndarray,
        tables: Tables,
        open_last: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Complete separate cohorts, with the arguments and results of `complete_orders`."""
        out = np.empty(rates.shape)
        ppr, status = np.empty(given.shape), np.empty(given.shape, np.int8)
        settings = float(self.rise), float(self.ceiling), float(self.max_scale)
        known = rates, ages_seen, given, usual, timing
        complete_orders(*known, *tables, first_age, open_last, *settings, out, ppr, status)
        return out, ppr, status
