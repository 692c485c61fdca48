"""Map a disease from counts per county: ratios, rates, exceedance, checks, a report and exports.

Writes its files in the current folder.
"""

import shapely

import femcount as fc

sids = fc.datasets.nc_sids()
fit = fc.fit(sids.data, "re(county)")  # a smooth surface, and an effect for each county
print(fit.summary(), fit.check(), sep="\n\n")

counties = fit.by_region(per=1000)
columns = ["observed", "expected", "raw_ratio", "ratio", "ratio_lower", "ratio_upper", "rate"]
print(counties.nlargest(5, "ratio")[columns].round(2))
print("Surely above the state's rate:", ", ".join(counties.index[counties["p_above"] > 0.99]))

cities = [(-78.64, 35.78), (-80.84, 35.23)]  # Raleigh and Charlotte
print(fit.predict(cities, exposure=1000))
print("Chance of more than 2 deaths per 1,000 births:", fit.exceedance(cities, 0.002).round(2))

# A district that follows no county line: its mean rate, and its deaths among 20,000 new births.
district = {"Triangle": shapely.box(-79.2, 35.6, -78.4, 36.1)}
print(fit.integral(district, aggregate="mean"))
print(fit.predict_counts(district, exposure=20_000))

fit.report("sids.html", title="Sudden infant deaths in North Carolina, 1974-78")
fit.export_regions("sids.geojson")
fit.export_regions("sids.csv")
fit.save("sids.femcount")
print(fc.load("sids.femcount").intensity(cities))
