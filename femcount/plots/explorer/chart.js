// A curve with its band and its counts: a fit in time, or one region's periods.

const DAY = 86400e3;

/** About `count` round numbers from `low` to `high`, no closer than `least`. */
function roundValues(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least),
    unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((each) => each * unit >= rough);
  const first = Math.ceil(low / step),
    length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(14)));
}

/** The date, and the time of day unless it is midnight. */
function dateText(ms) {
  return new Date(ms)
    .toISOString()
    .slice(0, 19)
    .replace("T", " ")
    .replace(/( 00:00)?:00$/, "");
}

/** [x, text] at round years, months, days or times of day. */
function dateTicks(low, high, count) {
  const rough = (high - low) / count;
  const multiples = (from, to, step) => {
    const first = Math.ceil(from / step);
    return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => (first + i) * step);
  };
  if (rough <= 14 * DAY) {
    const seconds = [1, 10, 60, 300, 900, 3600, 10800, 21600, 43200].map((each) => 1000 * each);
    const step = [...seconds, DAY, 2 * DAY, 7 * DAY, 14 * DAY].find((each) => each >= rough);
    return multiples(low, high, step).map((x) => [x, dateText(x)]);
  }
  const month = (x) => 12 * new Date(x).getUTCFullYear() + new Date(x).getUTCMonth();
  const step =
    [1, 3, 6, 12, 24, 60, 120, 240, 600].find((each) => each * 31 * DAY >= rough) ?? 1200;
  return multiples(month(low), month(high), step)
    .map((months) => new Date(0).setUTCFullYear(0, months, 1))
    .filter((x) => x >= low)
    .map((x) => [x, dateText(x).slice(0, step < 12 ? 7 : 4)]);
}

/**
 * Draw a `series` as series.py describes it. With `periods`, x counts those labels from 0.
 * The answer is a picture for steer().
 */
function chart(svg, series) {
  const { curve, counts, periods } = series;
  const whole = periods ? [-0.5, periods.length - 0.5] : [curve.x[0], curve.x.at(-1)];
  const [left, right, top, bottom] = [64, 24, 22, 40];
  let [low, high] = whole,
    cursor;
  const width = () => svg.clientWidth - left - right;
  const toX = (x) => left + ((x - low) / (high - low)) * width();
  const fromX = ({ clientX }) =>
    low + ((clientX - svg.getBoundingClientRect().left - left) / width()) * (high - low);
  // Enough for the closest zoom, which shows a thousandth of the whole.
  const decimals = clamp(Math.ceil(4 - Math.log10(whole[1] - whole[0])), 0, 20);
  const text = (x) =>
    periods
      ? periods[Math.round(x)]
      : series.isDates
        ? dateText(x)
        : `${Number(x.toFixed(decimals))}`;

  function ticks() {
    const count = Math.max(width() / 130, 2);
    if (series.isDates) return dateTicks(low, high, count);
    return roundValues(low, high, count, periods ? 1 : 0).map((x) => [x, text(x)]);
  }

  function draw() {
    const floor = svg.clientHeight - bottom;
    const first = Math.max(rank(curve.x, low) - 1, 0),
      last = rank(curve.x, high);
    const seen = [...curve.x.keys()]
      .slice(first, last + 1)
      .filter((i) => curve.estimate[i] !== null);
    const bars = [...counts.raw.keys()].filter(
      (i) => counts.raw[i] !== null && counts.stop[i] >= low && counts.start[i] <= high,
    );
    const highest = (values, indices) => indices.reduce((most, i) => Math.max(most, values[i]), 0);
    // Every count is in view. A band that soars where there are no data is cut off.
    const band = Math.min(highest(curve.upper, seen), 3 * highest(curve.estimate, seen));
    const ceiling = 1.05 * Math.max(band, highest(counts.raw, bars)) || 1;
    const toY = (y) => floor - (Math.min(y ?? Infinity, 2 * ceiling) / ceiling) * (floor - top);
    const line = (values, indices) =>
      indices.map((i) => `${toX(curve.x[i])},${toY(values[i])}`).join(" ");

    svg.replaceChildren();
    for (const y of roundValues(0, ceiling, Math.max((floor - top) / 70, 3))) {
      add(svg, "path", { class: "grid", d: `M${left} ${toY(y)}h${width()}` });
      add(svg, "text", { x: left - 6, y: toY(y) + 4, "text-anchor": "end" }, number(y));
    }
    for (const [x, label] of ticks()) {
      add(svg, "path", { class: "grid", d: `M${toX(x)} ${top}V${floor + 4}` });
      add(svg, "text", { class: "tick", x: toX(x), y: floor + 17, "text-anchor": "middle" }, label);
    }
    add(svg, "text", { x: left, y: top - 8 }, series.label);
    add(
      svg,
      "text",
      { x: left + width() / 2, y: floor + 35, "text-anchor": "middle" },
      series.axis,
    );
    // An svg within another cuts off what lies beyond it.
    const box = [left, top, width(), floor - top + 2];
    const plot = add(svg, "svg", {
      x: left,
      y: top,
      width: box[2],
      height: box[3],
      viewBox: box.join(" "),
    });
    add(plot, "polygon", {
      class: "band",
      points: `${line(curve.upper, seen)} ${line(curve.lower, [...seen].reverse())}`,
    });
    const bar = (i) => `M${toX(counts.start[i])} ${toY(counts.raw[i])}H${toX(counts.stop[i])}`;
    add(plot, "path", { class: "counts", d: bars.map(bar).join("") });
    add(plot, "polyline", { class: "curve", points: line(curve.estimate, seen) });
    add(plot, "path", {
      class: "gap",
      d: series.gaps.map(([a, b]) => `M${toX(a)} ${top}H${toX(b)}V${floor}H${toX(a)}z`).join(""),
    });
    add(plot, "path", {
      class: "events",
      d: series.events.map((x) => `M${toX(x)} ${floor}v-10`).join(""),
    });
    cursor = add(plot, "path", { class: "cursor" });
  }

  function mark(x) {
    set(cursor, { d: `M${toX(x)} ${top}V${svg.clientHeight - bottom}` });
  }

  /** The count whose interval holds x, the shortest if several do, or else one within 5 pixels. */
  function countAt(x) {
    const off = (i) => Math.max(counts.start[i] - x, x - counts.stop[i], 0);
    const length = (i) => counts.stop[i] - counts.start[i];
    const near = [...counts.raw.keys()].filter((i) => off(i) <= (5 * (high - low)) / width());
    return near.sort((i, j) => off(i) - off(j) || length(i) - length(j))[0];
  }

  function point(event) {
    let x = clamp(fromX(event), Math.max(low, curve.x[0]), Math.min(high, curve.x.at(-1)));
    if (periods) x = Math.round(x);
    const at = Math.max(rank(curve.x, x) - 1, 0),
      count = countAt(x),
      rows = [];
    let title = "No count";
    if (count !== undefined) {
      title = [...new Set([counts.start[count], counts.stop[count]].map(text))].join(" to ");
      rows.push(
        ["observed", number(counts.observed[count])],
        ["raw rate", number(counts.raw[count])],
      );
    }
    rows.push(
      [series.name, number(curve.estimate[at])],
      ["95% interval", interval(curve.lower[at], curve.upper[at])],
    );
    mark(x);
    showTip(event, title, rows);
  }

  function show(start, span) {
    low = clamp(start, whole[0], whole[1] - span);
    high = low + span;
    draw();
  }

  function zoom(factor, at) {
    const x = fromX(at),
      all = whole[1] - whole[0];
    const span = clamp((high - low) / factor, all / 1000, all);
    show(x - ((x - low) * span) / (high - low), span);
  }

  draw();
  const pan = (dx) => show(low - (dx / width()) * (high - low), high - low);
  return { draw, mark, point, zoom, pan, reset: () => show(whole[0], whole[1] - whole[0]) };
}
