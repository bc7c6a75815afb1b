"""Work on whole histories: fitting, replay and the backtest. No live reading touches it."""
