// The page of a fit in time.

const picture = chart(byId("chart"), data);
steer(byId("chart"), picture);
addEventListener("resize", picture.draw);
byId("key").textContent =
  `Blue: the ${data.name} with its 95% interval. Black: the raw rates of the counts.` +
  (data.gaps.length ? " Grey: no data." : "");
