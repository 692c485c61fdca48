"""How the version 1 files were written. They stand for users' old files, so never rerun this."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import femcount as fc

here = Path(__file__).parent
boxes = [shapely.box(x, y, x + 1, y + 1) for x in (10, 11, 12) for y in (50, 51)]
table = pd.DataFrame({"id": list("abcdef"), "cases": [12, 30, 25, 80, 9, 41], "people": 5000})
regions = dict(zip(table["id"], boxes, strict=True))
counts = fc.PanelCounts(table, regions, region="id", count="cases", exposure="people", crs=4326)
slope = fc.Raster(np.array([[1.0, 4, 2], [0, 3, 5]]), (9, 49, 14, 53))
places = [[10.2, 50.3], [11.5, 51.9], [12.9, 50.1]]
fits = {
    "cgd": (
        fc.fit(fc.datasets.cgd().data, "treatment + log(age)", family="negbin", mesh=6),
        [0, 100, 439],
        {"treatment": "rIFN-g", "age": 12},
    ),
    "map": (fc.fit(counts, fields={"slope": slope}, mesh=6), places, None),
}
answers = {}
for name, (fit, points, covariates) in fits.items():
    fit.save(here / f"version_1_{name}.femcount")
    answers[name] = {
        "points": points,
        "covariates": covariates,
        "predictions": fit.predict(points, covariates=covariates).to_numpy().tolist(),
        "integral": fit.integral().to_numpy().tolist(),
    }
(here / "version_1.json").write_text(json.dumps(answers) + "\n")
