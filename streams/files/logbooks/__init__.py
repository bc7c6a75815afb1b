"""An operator's logs of failures and of maintenance, and the register of units, read beside the readings."""
