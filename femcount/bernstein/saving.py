"""The parts of a Bernstein fit as plain data, and back."""

from dataclasses import asdict

import numpy as np

from femcount.bernstein.basis import MAX_ORDER, layout
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.sampling import QUANTITIES, Chains
from femcount.bernstein.window import UnitWindow
from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.saving.archive import Arrays, Meta, floats, nest, require, within
from femcount.saving.packing import pack_data, unpack_data


def pack(
    prior: BernsteinPrior, data: Observations, window: UnitWindow, sample: Chains
) -> tuple[Meta, Arrays]:
    description, own = pack_data(data)
    meta = {"prior": asdict(prior), "sweeps": sample.sweeps, "data": description}
    arrays = {f"order/{order}": values for order, values in sample.coefficients.items()}
    return meta, arrays | {"box": window.box, "traces": sample.traces} | nest("data", own)


def unpack(meta: Meta, arrays: Arrays) -> tuple[BernsteinPrior, Observations, UnitWindow, Chains]:
    data, saved = unpack_data(meta["data"], within("data", arrays)), meta["prior"]
    (shape, rate), (low, high) = map(float, saved["precision"]), map(int, saved["order"])
    prior = BernsteinPrior((shape, rate), float(saved["rate"]), (low, high), saved["order_mean"])
    box = floats(arrays, "box", 2, data.frame.dimension)
    window = UnitWindow.around(domain_of(data.domain, data.frame), box)
    require((window.box[1] > window.box[0]).all(), "the box is empty")
    traces = floats(arrays, "traces", None, None, None)
    orders, counts = np.unique(traces[:, :, QUANTITIES.index("order")], return_counts=True)
    allowed = 1 <= low <= orders[0] <= orders[-1] <= high <= MAX_ORDER and not (orders % 1).any()
    require(allowed, "an order is out of range")
    coefficients = {}
    for order, count in zip(orders.astype(int).tolist(), counts, strict=True):
        values = floats(arrays, f"order/{order}", count, *layout(order, window.dimension))
        coefficients[order] = values.astype(np.float32)
    return prior, data, window, Chains(traces, coefficients, int(meta["sweeps"]))
