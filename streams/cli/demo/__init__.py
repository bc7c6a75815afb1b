"""`rulstream demo`: a simulated fleet, from its history to the page."""
