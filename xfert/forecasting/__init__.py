"""Completion and forecasting methods behind one interface, and their back-test."""

from xfert.forecasting.interface import Data, Extra, History, Method, Plan, Projection

__all__ = ["Data", "Extra", "History", "Method", "Plan", "Projection"]
