"""The stages of the step, a file each. `streams.core.step` lists them in order."""
