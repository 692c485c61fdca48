"""A Hawkes estimate as plain data, and back."""

from dataclasses import replace

import numpy as np

from femcount.data.observations import Observations
from femcount.elements.space import Space
from femcount.geometry.mesh import Mesh
from femcount.hawkes.background import Background
from femcount.hawkes.estimate import HawkesEstimate
from femcount.hawkes.history import History
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.nonlinear.integration import check_covers
from femcount.nonlinear.linearisation import Trace
from femcount.nonlinear.parameters import ParameterPrior
from femcount.saving.archive import Arrays, Meta, floats, require

_PLAIN = ("free", "undetermined", "decays", "decay_is_open", "p", "delta", "edf")


def pack_estimate(estimate: HawkesEstimate) -> tuple[Meta, Arrays]:
    meta = {name: getattr(estimate, name) for name in _PLAIN}
    meta |= {"trace": estimate.trace.to_dict(), "prior": estimate.prior.to_dict()}
    # The times are kept because jitter makes them differ from the data's.
    arrays = {"times": estimate.history.times, "covariance": estimate.covariance}
    if (space := estimate.likelihood.background.space) is not None:
        arrays |= {"vertices": space.mesh.vertices, "cells": space.mesh.cells}
    return meta, arrays


def unpack_estimate(meta: Meta, arrays: Arrays, data: Observations) -> HawkesEstimate:
    history, background = History.of(data), Background()
    history = replace(history, times=floats(arrays, "times", len(history)))
    # Compiled loops check no bounds, so every time has to lie in the mesh.
    times = np.r_[history.times, history.spells.ravel()]
    require(data.domain[0] <= times.min() <= times.max() <= data.domain[1], "a time is outside")
    if "vertices" in arrays:
        mesh = Mesh(floats(arrays, "vertices", None, 1), arrays["cells"])
        check_covers(mesh, data)
        background = Background(Space(mesh, "hermite"))
    size, (low, high) = background.size + 2, map(float, meta["decays"])
    return HawkesEstimate(
        likelihood=HawkesLikelihood(history, background),
        trace=Trace.from_dict(meta["trace"], size),
        prior=ParameterPrior.from_dict(meta["prior"], size),
        free=np.array(meta["free"], bool).reshape(size),
        covariance=floats(arrays, "covariance", size, size),
        undetermined=np.array(meta["undetermined"], bool).reshape(size),
        decays=(low, high),
        decay_is_open=bool(meta["decay_is_open"]),
        p=float(meta["p"]),
        delta=None if meta["delta"] is None else float(meta["delta"]),
        edf=float(meta["edf"]),
    )
