"""The back-test: its cases, the forecasts made for them, and their scores."""
