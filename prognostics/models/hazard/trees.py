"""Gradient-boosted trees: grown by LightGBM, stored as lists of numbers, and evaluated without it."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags, Rows
from prognostics.compiled import compiled
from prognostics.errors import InputError

if TYPE_CHECKING:
    from lightgbm import Booster

_LEAF = -1
# A row's weight counts failures, so the penalties below do too. docs/hazard.md says how they were chosen.
_SETTINGS = {
    "objective": "binary",
    "learning_rate": 0.15,
    "num_leaves": 8,
    "lambda_l2": 3.0,
    "min_data_in_leaf": 10,
    "max_delta_step": 6.0,  # Where failures are rare, a Newton step overshoots by far.
    "feature_fraction": 0.4,
    "max_bin": 63,
    "num_threads": 1,  # OpenMP then starts no threads, which would hang a process that is forked for a fold.
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


class Stage(NamedTuple):
    """Some rounds of boosting on the spans up to `last_span`. A split must gain a chi-square of `least_gain`."""

    last_span: int
    rounds: int
    least_gain: float


# A warning that raises one span's risk and not the others' leaves no main effect for a greedy split to start from. So
# ever nearer spans are boosted again by themselves. The more spans share a failure, the more a split gains by chance.
STAGES = Stage(99, 50, 10.0), Stage(5, 30, 8.0), Stage(2, 20, 6.0), Stage(0, 20, 6.0)


class Trees(msgspec.Struct, frozen=True, dict=True):
    """Nodes in preorder, so a split's first child is the next node, and its second is at `above`.

    A split sends a row to the second when its feature is over `values`. A leaf has the feature −1, and adds its value.
    """

    roots: list[int]
    features: list[int]
    values: list[float]
    above: list[int]

    @classmethod
    def of(cls, boosters: Sequence["Booster"]) -> Self:
        """From a booster for each of `STAGES`. Each tree gets a root that keeps it to its stage's spans."""
        trees = cls([], [], [], [])

        def add(node: dict[str, Any]) -> None:
            place = len(trees.features)
            trees.features.append(node.get("split_feature", _LEAF))
            trees.values.append(float(node["threshold" if "threshold" in node else "leaf_value"]))
            trees.above.append(0)
            if "threshold" in node:
                add(node["left_child"])
                trees.above[place] = len(trees.features)
                add(node["right_child"])

        for stage, booster in zip(STAGES, boosters, strict=True):
            model = booster.dump_model()
            root = {"split_feature": model["max_feature_idx"] - 1, "threshold": stage.last_span}
            for tree in model["tree_info"]:
                trees.roots.append(len(trees.features))
                add({**root, "left_child": tree["tree_structure"], "right_child": {"leaf_value": 0.0}})
        return trees

    def are_whole(self, features: int) -> bool:
        """Whether every path ends in a leaf, on this many features. The compiled loop checks nothing."""
        count = len(self.features)
        return (
            count == len(self.values) == len(self.above)
            and all(0 <= root < count for root in self.roots)
            and all(
                feature == _LEAF or (0 <= feature < features and node < above < count)
                for node, (feature, above) in enumerate(zip(self.features, self.above, strict=True))
            )
        )

    def added_to(self, log_odds: Array, features: Array, reached: Array) -> Array:
        """Each span's `log_odds` plus its leaves. After `features` come the span and the age `reached` in it."""
        return _added(log_odds, features, reached, *self._arrays)

    @cached_property
    def _arrays(self) -> tuple[Rows, Rows, Array, Rows]:
        roots, features, above = (np.array(own, np.intp) for own in (self.roots, self.features, self.above))
        return roots, features, np.array(self.values, float), above


def grow(features: Array, failed: Flags, weights: Array, log_odds: Array, seed: int) -> list["Booster"]:
    """For each stage, a correction of the `log_odds` of `failed`. The last column but one is the span."""
    try:
        import lightgbm  # Only here, so that a worker runs without OpenMP.
    except OSError as error:
        raise InputError(
            f"The hazard model is fitted with LightGBM, which did not load ({error}). Install OpenMP: "
            "libgomp1 on Debian, or libomp from Homebrew."
        ) from None
    boosters: list[Booster] = []
    for stage in STAGES:
        near = features[:, -2] <= stage.last_span
        features, failed, weights, log_odds = features[near], failed[near], weights[near], log_odds[near]
        if boosters:
            log_odds = log_odds + np.asarray(boosters[-1].predict(features, raw_score=True, num_threads=1))
        settings = {**_SETTINGS, "min_gain_to_split": stage.least_gain, "seed": (seed + len(boosters)) % 2**31}
        rows = lightgbm.Dataset(features, failed, weight=weights, init_score=log_odds, params=settings)
        boosters.append(lightgbm.train(settings, rows, stage.rounds))
    return boosters


@compiled
def _added(
    log_odds: Array, features: Array, reached: Array, roots: Rows, splits: Rows, values: Array, above: Rows
) -> Array:
    """One descent serves all the spans that reach the same leaf. They lie together, since `reached` rises."""
    total = log_odds.copy()
    for root in roots:
        span = 0
        while span < len(total):
            node, stop = root, len(total)
            while splits[node] != _LEAF:
                if splits[node] < len(features):
                    node = above[node] if features[splits[node]] > values[node] else node + 1
                elif (span if splits[node] == len(features) else reached[span]) > values[node]:
                    node = above[node]
                else:
                    while (stop - 1 if splits[node] == len(features) else reached[stop - 1]) > values[node]:
                        stop -= 1
                    node += 1
            while span < stop:
                total[span] += values[node]
                span += 1
    return total
