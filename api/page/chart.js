// Lines and dots on two axes, in SVG.
const WIDTH = 420, HEIGHT = 290, LEFT = 60, RIGHT = 14, TOP = 10, BOTTOM = 42;

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

function axis(values, logarithmic, from, to) {
  const warp = logarithmic ? Math.log10 : (value) => value;
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...values.map(warp)));
  const margin = 0.06 * (most - least) || 0.05 * Math.abs(most) || 1;
  const [low, high] = [least - margin, most + margin];
  const ticks = [];
  if (logarithmic) {
    for (let power = Math.floor(low); power <= high; power++) ticks.push(...[1, 2, 5].map((m) => m * 10 ** power));
  } else {
    const unit = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = unit * [1, 2, 5, 10].find((m) => (high - low) / (m * unit) <= 6.5);
    for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(k * step);
  }
  return {
    at: (value) => from + ((to - from) * (warp(value) - low)) / (high - low),
    ticks: ticks.filter((tick) => warp(tick) >= low && warp(tick) <= high).map((tick) => +tick.toPrecision(6)),
  };
}

// Each series has a `kind` (its CSS class), `points` as [x, y], and may be `dots` or `filled`.
export function draw(svg, series, { xLabel, yLabel, logarithmic = false }) {
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  const all = series.flatMap((each) => each.points);
  if (!all.length) return;
  const x = axis(all.map((point) => point[0]), false, LEFT, WIDTH - RIGHT);
  const y = axis(all.map((point) => point[1]), logarithmic, HEIGHT - BOTTOM, TOP);
  const middle = { "text-anchor": "middle" };
  for (const tick of x.ticks) {
    add(svg, "line", { class: "grid", x1: x.at(tick), x2: x.at(tick), y1: TOP, y2: HEIGHT - BOTTOM });
    add(svg, "text", { x: x.at(tick), y: HEIGHT - BOTTOM + 16, ...middle }, tick);
  }
  for (const tick of y.ticks) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: WIDTH - RIGHT, y1: y.at(tick), y2: y.at(tick) });
    add(svg, "text", { x: LEFT - 6, y: y.at(tick) + 4, "text-anchor": "end" }, tick);
  }
  add(svg, "text", { x: (LEFT + WIDTH - RIGHT) / 2, y: HEIGHT - 6, ...middle }, xLabel);
  add(svg, "text", { transform: `translate(12 ${(HEIGHT - BOTTOM) / 2}) rotate(-90)`, ...middle }, yLabel);
  for (const { kind, points, dots, filled } of series) {
    const placed = points.map(([a, b]) => [x.at(a), y.at(b)]);
    if (dots) placed.forEach(([cx, cy]) => add(svg, "circle", { class: kind, cx, cy, r: 4.5 }));
    else add(svg, filled ? "polygon" : "polyline", { class: kind, points: placed.join(" ") });
  }
}
