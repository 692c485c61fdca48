// What the map and the series share. Users' text only ever enters the page as text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** Append an element, which is SVG within SVG and HTML within HTML. */
function add(parent, tag, attributes = {}, text = "") {
  const element = set(document.createElementNS(parent.namespaceURI, tag), attributes);
  element.textContent = text;
  return parent.appendChild(element);
}

/** The number of ascending `values` that are at most `x`. */
function rank(values, x) {
  let low = 0,
    high = values.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= x) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Three significant digits, but every digit before the point. */
function number(value) {
  if (value === null) return "unknown";
  const digits =
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en-US", digits);
}

const interval = (lower, upper) => `${number(lower)} to ${number(upper)}`;

/** Show a title and [label, text] rows beside a point of the window. */
function showTip({ clientX, clientY }, title, rows) {
  const tip = byId("tip");
  tip.replaceChildren();
  add(tip, "strong", {}, title);
  const table = add(tip, "table");
  for (const [label, text] of rows) {
    const row = add(table, "tr");
    add(row, "th", {}, label);
    add(row, "td", {}, text);
  }
  tip.hidden = false;
  tip.style.left = tip.style.top = 0; // so that it is measured at its full width
  const beside = (at, size, room) => Math.max(at + 14 + size > room ? at - 14 - size : at + 14, 0);
  const { offsetWidth, offsetHeight } = tip;
  tip.style.left = `${beside(clientX, offsetWidth, innerWidth)}px`;
  tip.style.top = `${beside(clientY, offsetHeight, innerHeight)}px`;
}

function hideTip() {
  byId("tip").hidden = true;
}

/**
 * Let the wheel, a drag, a pinch and three buttons steer a picture, through its zoom(factor, at),
 * pan(dx, dy) and reset(). Its point(event) follows the pointer, and click(event) is optional.
 */
function steer(svg, picture) {
  const pressed = new Map(); // the last event of each pointer that is down
  const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  let travelled = 0;
  svg.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1); // some browsers count lines
      picture.zoom(Math.exp(-pixels / 400), event);
    },
    { passive: false },
  );
  svg.addEventListener("pointerdown", (event) => {
    pressed.set(event.pointerId, event);
    travelled = 0;
    picture.point(event); // a finger can't hover
  });
  svg.addEventListener("pointermove", (event) => pressed.size || picture.point(event));
  svg.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
  // A hand that clicks moves by a few pixels.
  svg.addEventListener("click", (event) => travelled < 5 && picture.click?.(event));
  addEventListener("pointermove", (event) => {
    const before = pressed.get(event.pointerId);
    if (!before) return;
    const other = [...pressed.values()].find((each) => each !== before);
    if (other) picture.zoom(apart(event, other) / Math.max(apart(before, other), 1), other);
    else picture.pan(event.clientX - before.clientX, event.clientY - before.clientY);
    travelled += apart(event, before);
    if (travelled >= 5) hideTip();
    pressed.set(event.pointerId, event);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, (event) => pressed.delete(event.pointerId));
  }
  const button = (id, text, title, act) => {
    add(byId("zoom"), "button", { id, title, type: "button" }, text).onclick = () => {
      hideTip();
      act();
    };
  };
  button("closer", "+", "Zoom in", () => picture.zoom(2, middleOf(svg)));
  button("farther", "−", "Zoom out", () => picture.zoom(0.5, middleOf(svg)));
  button("reset", "Reset", "Show everything", () => picture.reset());
}

function middleOf(element) {
  const { left, top, width, height } = element.getBoundingClientRect();
  return { clientX: left + width / 2, clientY: top + height / 2 };
}
