"""The intervals between births, and product-limit life tables of them."""

import math
from dataclasses import dataclass

import numpy as np

from xfert.io.limits import check_grid
from xfert.lexis.lives import Lives


@dataclass(frozen=True)
class Spells:
    """Stays at a parity: whose they are, and the dates of the births that open and close them."""

    woman: np.ndarray
    parity: np.ndarray
    begin: np.ndarray
    #: NaN if she has had no further birth.
    end: np.ndarray

    def take(self, among: np.ndarray) -> "Spells":
        return Spells(self.woman[among], self.parity[among], self.begin[among], self.end[among])


def spells_of(lives: Lives, first: int, last: int | None) -> Spells:
    """The spells at parities `first` to `last`. That at parity 0 opens with her own birth."""
    dates = np.column_stack([lives.born, lives.births, np.full(lives.born.size, np.nan)])
    woman, parity = np.nonzero(~np.isnan(dates[:, first : None if last is None else last + 1]))
    parity = parity + first
    return Spells(woman, parity, dates[woman, parity], dates[woman, parity + 1])


def totals(cell: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each row of `weights`, their sums in the flat cells of `shape`."""
    check_grid({"weights": len(weights), "cells": math.prod(shape)}, "The life table")
    sums = [np.bincount(cell, weight, math.prod(shape)) for weight in weights]
    return np.array(sums, dtype=np.float64).reshape(len(weights), *shape)


def at_risk(
    cell: np.ndarray, low: np.ndarray, high: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The weight under observation in each step, which is the last axis of `shape`.

    A spell in `cell` is observed from step `low` to step `high`, and counts in part for a step
    that it is observed in part.
    """
    steps, wide = shape[-1], (*shape[:-1], shape[-1] + 1)

    def before(time: np.ndarray) -> np.ndarray:
        whole, part = np.divmod(np.clip(time, 0, steps), 1)
        at = cell * (steps + 1) + whole.astype(np.int64)
        later = totals(at, weights, wide)[..., :0:-1].cumsum(axis=-1)[..., ::-1]
        return later + totals(at, weights * part, wide)[..., :-1]

    stayed = before(np.maximum(low, high))
    present = stayed - before(low)
    return np.where(present > 1e-10 * stayed, present, 0.0)


def events(
    cell: np.ndarray, step: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The weight of the spells that end in each step. A `step` of NaN is none."""
    seen = step < shape[-1]
    return totals(cell[seen] * shape[-1] + step[seen].astype(np.int64), weights[:, seen], shape)


def survival(
    ended: np.ndarray, present: np.ndarray, empty: np.ndarray | bool = False
) -> np.ndarray:
    """The share who have had no birth by the end of each step: Π (1 − ended/present).

    It is missing from the first step in which nobody was observed, unless it has reached zero, or
    `empty` says that the step has no births.
    """
    stay = np.clip(1 - ended / np.where(present > 0, present, 1), 0, 1)
    stay[stay < 1e-10] = 0.0
    share = stay.cumprod(axis=-1)
    unknown = np.logical_or.accumulate((present == 0) & (share > 0) & ~np.asarray(empty), axis=-1)
    return np.where(unknown, np.nan, share)
