"""From a table to one model's design: its rows, terms, centring, bins and lags."""
