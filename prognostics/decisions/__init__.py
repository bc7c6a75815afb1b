"""From forecasts to decisions: when to remove a part, in which week, and how many spares it takes."""
