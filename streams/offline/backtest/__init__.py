"""What production would have said about units that the fit had not seen."""
