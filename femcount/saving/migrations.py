"""Bring the content of an older file up to the present version of the format."""

from typing import Any

import numpy as np
import shapely

from femcount.saving.archive import Arrays, Meta, nest


def upgraded(version: int, kind: str, meta: Meta, arrays: Arrays) -> tuple[Meta, Arrays]:
    if version < 2 and kind in ("fit", "relative-risk", "lgcp"):
        _to_terms(kind, meta, arrays)
    if version < 3 and kind in ("fit", "relative-risk", "lgcp"):  # H had no squares
        empty = {"indptr": np.zeros(1, int), "indices": np.empty(0, int)}
        arrays |= nest("surface/squares", empty | {"values": np.empty(0), "weights": np.empty(0)})
    return meta, arrays


def _to_terms(kind: str, meta: Meta, arrays: Arrays) -> None:
    """Version 1 had one surface, where version 2 has a list of terms."""
    design, rows = meta["model"]["design"], len(arrays["model/offset"])
    design["calls"], design["row_terms"]["inputs"], design["field_terms"]["inputs"] = [], [], []
    arrays["model/inputs"] = np.empty((rows, 0))
    surface = {"kind": "surface", "label": "surface", "space": meta.pop("surface")["element"]}
    if kind == "lgcp":
        logs = arrays["logs"][0, :2]
        surface["kind"], weights = "matern", np.exp(logs)
        arrays |= {"surface/prior_mean": logs, "surface/prior_sd": np.zeros(2)}
    elif kind == "fit":
        surface |= {"parts": _parts(meta), "floor": _floor(meta, arrays)}
        weights, meta["accuracy"]["bounded"] = arrays.pop("weights"), []
    else:  # a relative risk did not record its penalty
        surface |= {"parts": [], "floor": 0.0}
        weights, meta["tau"], meta["notes"] = meta["delta"], 0.0, []
        arrays["mean"] = arrays["model/data/0/count"]
    meta["terms"], meta["weights"] = [surface], [weights]
    meta["edfs"] = [meta["edf"] - len(arrays["surface/corner"])]


def _parts(meta: Meta) -> list[Any]:
    penalty = meta["penalty"]
    if isinstance(penalty, dict):
        return ["thin-plate", penalty][-len(meta["delta"]) :]
    return {None: [], "tension": ["thin-plate", "gradient"]}.get(penalty, [penalty])


def _floor(meta: Meta, arrays: Arrays) -> float:
    """That under which REML chose the weights of tension, for counts on a map."""
    folders = [f"model/data/{index}" for index in range(len(meta["model"]["data"]))]
    counts = all(f"{f}/support_ends" in arrays and f"{f}/points" not in arrays for f in folders)
    if not (counts and meta["penalty"] == "tension" and meta["select"] == "reml"):
        return 0.0
    outlines = [
        piece.tobytes()
        for folder in folders
        for piece in np.split(arrays[f"{folder}/supports"], arrays[f"{folder}/support_ends"])[:-2]
    ]
    return 0.5 * float(np.sqrt(np.median(shapely.area(shapely.from_wkb(outlines)))))
