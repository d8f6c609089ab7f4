"""The pooled forecaster, which learns from many countries how their rates go on to change."""

from xfert.forecasting.pooled.fitting import fit_forecaster
from xfert.forecasting.pooled.method import METHOD

__all__ = ["METHOD", "fit_forecaster"]
