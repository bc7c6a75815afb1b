"""The fleet page and the backtest report."""
