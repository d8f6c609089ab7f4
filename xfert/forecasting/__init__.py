"""Completion and forecasting methods behind one interface, and their back-test."""
