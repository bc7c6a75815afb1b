"""A boosted survival model, for parts that show nothing for long and then warn briefly."""
