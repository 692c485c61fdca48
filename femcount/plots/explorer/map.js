// The page of a map, from the data that atlas.py describes. values[column][period][place].

const svg = byId("map");
const { values, periods } = data;
const hasPeriods = periods.length > 1;
const state = { layer: data.layers[0], period: 0, box: null, pointed: null, history: null };
const boxed = ([x, y, width, height]) => ({ x, y, width, height });

// The drawing, from the bottom up.
add(byId("land"), "path", { d: data.outline });
const surface = add(svg, "image", {
  ...boxed(data.pictureBox),
  preserveAspectRatio: "none",
  "clip-path": "url(#land)",
});
const group = add(svg, "g", { id: "places", class: data.names.length ? "" : "cells" });
const places = [
  ...data.paths.map((d) => add(group, "path", { d })),
  ...data.sites.map(([cx, cy]) => add(group, "circle", { cx, cy })),
];
const placeOf = new Map(places.map((element, place) => [element, place]));
const veil = add(svg, "path", { id: "unobserved", d: data.unobserved });
add(svg, "path", { id: "outline", d: data.outline });
for (const { box, caption } of data.insets) {
  add(svg, "rect", { class: "inset", ...boxed(box) });
  const below = { x: box[0] + box[2] / 2, y: box[1] + box[3] + data.box[3] / 200 };
  add(svg, "text", { class: "caption", ...below, "font-size": data.box[3] / 55 }, caption);
}
for (const points of data.events) {
  add(svg, "path", { class: "events", d: points.map(([x, y]) => `M${x} ${y}h0`).join("") });
}
const [chosenMark, pointedMark] = [0, 1].map(() => add(svg, "path", { class: "mark" }));

function paint() {
  const { layer, period } = state,
    picture = layer.pictures[period];
  surface.style.display = picture ? "" : "none";
  if (picture) set(surface, { href: picture });
  values[layer.column][period].forEach((value, place) => {
    const colour = value === null ? "url(#hatch)" : layer.colours[rank(layer.breaks, value)];
    places[place].setAttribute("fill", picture ? "transparent" : colour);
  });
  byId("missing").hidden = !data.unobserved && !values[layer.column][period].includes(null);
}

function showLayer(layer) {
  state.layer = layer;
  data.layers.forEach((each, i) =>
    set(byId("layers").children[i], { "aria-pressed": each === layer }),
  );
  byId("quantity").textContent = layer.label;
  byId("bar").replaceChildren();
  byId("ticks").replaceChildren();
  for (const colour of layer.colours) add(byId("bar"), "span").style.background = colour;
  for (const [at, text] of layer.ticks)
    add(byId("ticks"), "span", {}, text).style.left = `${100 * at}%`;
  paint();
}

// Zooming and moving.

const pixel = () => 1 / svg.getScreenCTM().a; // its size in the map's units

function showBox(box) {
  state.box = box;
  set(svg, { viewBox: box.join(" ") });
  set(byId("hatch"), { patternTransform: `rotate(45) scale(${pixel()})` });
  if (data.sites.length) group.style.setProperty("--pixel", pixel());
}

function reset() {
  const [x, y, width, height] = data.box;
  showBox([x, y, width, height * (data.insets.length ? 1.04 : 1)]); // with room for the captions
}

function zoom(factor, { clientX, clientY }) {
  const [x, y, width, height] = state.box;
  const at = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
  const shrink = clamp(width / factor, data.box[2] / 1000, data.box[2] * 1.5) / width;
  showBox([
    at.x - (at.x - x) * shrink,
    at.y - (at.y - y) * shrink,
    width * shrink,
    height * shrink,
  ]);
}

function pan(dx, dy) {
  const [x, y, width, height] = state.box;
  showBox([x - dx * pixel(), y - dy * pixel(), width, height]);
}

// A place's numbers.

const nameOf = (place) => data.names[place] ?? "This cell";

/** A probability, which is never shown as certain. */
function chance(value) {
  if (value === null) return "unknown";
  return value > 0.99 ? "over 0.99" : value < 0.01 ? "under 0.01" : value.toFixed(2);
}

function describe(at, place) {
  const of = (column) => values[column][state.period][place];
  const title = nameOf(place) + (hasPeriods ? `, ${periods[state.period]}` : "");
  const counts = ["observed", "expected", "fitted"].filter((column) => column in values);
  state.pointed = { at, place };
  set(pointedMark, { d: data.paths[place] ?? "" });
  if (of("estimate") === null) return showTip(at, `${title}: no data`, []);
  showTip(at, title, [
    ...counts.map((column) => [column, number(of(column))]),
    ["raw rate", number(of("raw"))],
    ["smoothed rate", number(of("estimate"))],
    ["95% interval", interval(of("lower"), of("upper"))],
    ["standard error", `${number(of("error"))}%`],
    ["probability above average", chance(of("above"))],
  ]);
  add(byId("tip"), "div", { class: "hint" }, `Rates: ${data.label}`);
}

function point(event) {
  if (placeOf.has(event.target)) return describe(event, placeOf.get(event.target));
  state.pointed = null;
  set(pointedMark, { d: "" });
  if (event.target === veil) showTip(event, "No data", []);
  else hideTip();
}

/** Outline a place, and if there are several periods draw its curve. */
function choose(place) {
  set(chosenMark, { d: data.paths[place] ?? "" });
  if (!hasPeriods) return;
  const of = (column) => values[column].map((row) => row[place]),
    x = [...periods.keys()];
  byId("history").hidden = false;
  byId("chosen").textContent = nameOf(place);
  state.history = chart(byId("chart"), {
    label: data.label,
    name: "smoothed rate",
    axis: "",
    periods,
    gaps: [],
    events: [],
    curve: { x, estimate: of("estimate"), lower: of("lower"), upper: of("upper") },
    counts: { start: x, stop: x, observed: of("observed"), raw: of("raw") },
  });
  state.history.mark(state.period);
  showBox(state.box); // the map has made room for the curve
}

// Finding a region. Asking again goes to the next that matches.

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
const keys = data.names.map(folded);
let asked = { key: null, times: 0 };

function find() {
  const key = folded(byId("find").value);
  const isNamed = (place) => keys[place] === key || keys[place].startsWith(`${key} (`);
  const matches = [...keys.keys()].filter((place) => key && keys[place].includes(key));
  matches.sort((a, b) => isNamed(b) - isNamed(a));
  asked = { key, times: key === asked.key ? asked.times + 1 : 0 };
  const turn = asked.times % matches.length,
    place = matches[turn];
  byId("found").textContent =
    matches.length > 1
      ? `${turn + 1} of ${matches.length}`
      : matches.length || !key
        ? ""
        : "No such region";
  if (!matches.length) return hideTip();
  choose(place);
  // The region fills a third of the picture, but its neighbours are always in view.
  const { x, y, width, height } = places[place].getBBox();
  const share = clamp(3 * Math.max(width / data.box[2], height / data.box[3]), 0.05, 1);
  const [across, up] = [share * data.box[2], share * data.box[3]];
  showBox([x + (width - across) / 2, y + (height - up) / 2, across, up]);
  describe(middleOf(svg), place);
}

// Periods.

let timer = null;

function showPeriod(period) {
  state.period = byId("slider").value = period;
  byId("period").textContent = periods[period];
  set(byId("slider"), { "aria-valuetext": periods[period] });
  paint();
  state.history?.mark(period);
  if (state.pointed && !byId("tip").hidden) describe(state.pointed.at, state.pointed.place);
}

function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function play() {
  if (state.period === periods.length - 1) showPeriod(0);
  byId("play").textContent = "Pause";
  timer = setInterval(
    () => {
      if (state.period < periods.length - 1) showPeriod(state.period + 1);
      if (state.period === periods.length - 1) pause();
    },
    clamp(15000 / periods.length, 80, 700),
  ); // a whole run takes about 15 s
}

for (const layer of data.layers) {
  add(byId("layers"), "button", { type: "button" }, layer.name).onclick = () => showLayer(layer);
}
for (const value of data.names) add(byId("names"), "option", { value });
byId("search").hidden = !data.names.length;
byId("search").onsubmit = (event) => {
  event.preventDefault();
  find();
};
// Picking from the list, unlike typing, inserts no text.
byId("find").oninput = ({ inputType, target }) => {
  if (!/^insertText|^delete/.test(inputType) && data.names.includes(target.value)) find();
};
byId("time").hidden = byId("click").hidden = !hasPeriods;
byId("slider").max = periods.length - 1;
byId("slider").oninput = (event) => {
  pause();
  showPeriod(Number(event.target.value));
};
byId("play").onclick = () => (timer ? pause() : play());
byId("chart").onpointermove = (event) => {
  state.pointed = null;
  state.history.point(event);
};
byId("chart").onpointerleave = () => {
  hideTip();
  state.history.mark(state.period);
};
addEventListener("resize", () => {
  showBox(state.box);
  state.history?.draw();
});
steer(svg, {
  zoom,
  pan,
  reset,
  point,
  click: ({ target }) => placeOf.has(target) && choose(placeOf.get(target)),
});
showLayer(state.layer);
showPeriod(0);
reset();
