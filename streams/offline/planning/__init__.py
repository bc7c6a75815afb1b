"""From the newest forecast of each unit to the weeks of the shop, and the spares of each month."""
