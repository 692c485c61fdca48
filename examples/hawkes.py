"""Did British coal-mine disasters trigger each other, or did their rate just fall?"""

import matplotlib.pyplot as plt

import femcount as fc

disasters = fc.datasets.coal().data

# A constant background can only read the busy early decades as contagion.
constant = fc.hawkes.fit(disasters)
print(constant.summary(), end="\n\n")

# A smooth one follows the decline, and leaves the excitation with little to explain.
smooth = fc.hawkes.fit(disasters, background="smooth")
print(smooth.summary(), end="\n\n")

# For comparison, a process in which each event does trigger half of another.
times = fc.hawkes.simulate_events((0, 300), background=0.5, excitation=1, decay=2, seed=1)
contagious = fc.hawkes.fit(fc.Events(times, domain=(0, 300)), background="smooth")
print(contagious.parameters())

_, axes = plt.subplots(2, 2, figsize=(12, 7), layout="constrained")
constant.plot(ax=axes[0, 0]).set_title("Disasters, constant background")
smooth.plot(ax=axes[0, 1]).set_title("Disasters, smooth background")
contagious.plot("trigger", ax=axes[1, 0]).set_title("Simulated: what one event adds")
contagious.plot("quantiles", ax=axes[1, 1]).set_title("Simulated: rescaled gaps")
plt.show()
