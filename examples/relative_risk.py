"""Is cancer of the larynx more common near an incinerator? Lung cancer serves as the control."""

import femcount as fc

chorley = fc.datasets.chorley()
cases, controls = (
    fc.Events(chorley.table[chorley.table["cancer"] == site], chorley.map, coords=("x", "y"))
    for site in ("larynx", "lung")
)
print(fc.relative_risk(cases, controls).summary(), end="\n\n")

# The incinerator was suspected beforehand, so the distance to it, in km, may enter by itself.
risk = fc.relative_risk(cases, controls, "exp(-incinerator)", fields=chorley.fields)
print(risk.summary())
homes = [(355.5, 414.0), (356.0, 416.0), (353.0, 425.0)]
print(risk.predict(homes).assign(p_raised=risk.exceedance(homes, 1)).round(2))
risk.plot().figure.savefig("chorley.png")
