"""Data sets that share a surface, and a population that says where in a region the people are."""

import numpy as np
import pandas as pd
import shapely

import femcount as fc

# Two periods on one map: the same pattern, and a level for each.
sids = fc.datasets.nc_sids()
later = fc.PanelCounts(
    sids.table, sids.map, region="county", count="deaths_1979", exposure="births_1979"
)
both = fc.fit([sids.data, later])
print(both.summary())
print(both.predict((-78.64, 35.78), covariates={"data": [0, 1]}, exposure=1000))

# Suppose that cancers of the larynx had been published only by squares of 4 km. The homes of the
# lung cancers show where in each square the people live.
chorley = fc.datasets.chorley()
larynx, lung = (chorley.table[chorley.table["cancer"] == site] for site in ("larynx", "lung"))
x, y = np.arange(342, 367), np.arange(410, 435)
homes = np.histogram2d(lung["y"], lung["x"], (y, x))[0]
people = fc.Raster(homes[::-1], (x[0], y[0], x[-1], y[-1]))

corners = np.stack(np.meshgrid(x[:-1:4], y[:-1:4])).reshape(2, -1)
squares = shapely.intersection(shapely.box(*corners, *corners + 4), chorley.map)
table = pd.DataFrame(
    {
        name: np.histogram2d(group["y"], group["x"], (y[::4], x[::4]))[0].ravel()
        for name, group in {"cases": larynx, "controls": lung}.items()
    }
)
table = table[table["controls"] > 0].reset_index(names="square")
regions = {square: squares[square] for square in table["square"]}
data = fc.PanelCounts(
    table, regions, region="square", count="cases", exposure="controls", population=people
)
print(fc.fit(data).by_region(per=100).nlargest(3, "raw_ratio").iloc[:, :7].round(2))
