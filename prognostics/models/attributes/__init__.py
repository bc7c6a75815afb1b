"""What is fixed for a unit, and makes its life longer or shorter."""
