"""The models that forecast a life, each under the contract of `prognostics.model`."""
