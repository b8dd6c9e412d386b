import { draw } from "./chart.js";
import { PH_AXES, byId, corners, element, label, rounded } from "./common.js";
import SIGNALS from "./signals.js";

const EVERY = 1500; // ms
const PATIENCE = 5000; // ms for an answer
const NEAR = 3; // A limit is drawn if it is within this many times the trend's own height of it.
const TIME = "Minutes from now";
let token = "", timer;

const beside = (row, name) => row[`advised_${name}`] ?? row[`advised_setpoint_${name}`] ?? row[`setpoint_${name}`];

// One line for each stretch with no gap, so that a lost reading shows as one.
function lines(view, kind, pick) {
  const found = [{ kind, points: [] }];
  for (const row of [...view.rows, view.now]) {
    const value = pick(row);
    if (value !== undefined) found.at(-1).points.push([(row.time_s - view.now.time_s) / 60, value]);
    else if (found.at(-1).points.length) found.push({ kind, points: [] });
  }
  return found;
}

function showTrend(view, name, limits) {
  if (!byId(name)) {
    const svg = byId("power").cloneNode(false);
    svg.id = name;
    svg.ariaLabel = `${label(name)} over time`;
    byId("charts").append(element("figure", { className: "trend" }, element("figcaption", {}, SIGNALS[name][0]), svg));
  }
  const series = [...lines(view, "global", (row) => row[name]), ...lines(view, "reachable", (row) => beside(row, name))];
  const points = series.flatMap((each) => each.points), values = points.map((point) => point[1]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const reach = NEAR * Math.max(high - low, 0.05 * Math.abs(high));
  const start = Math.min(...points.map((point) => point[0]));
  const near = (limits ?? []).filter((end) => end > low - reach && end < high + reach);
  draw(byId(name), [...near.map((end) => ({ kind: "limit", points: [[start, end], [0, end]] })), ...series], { xLabel: TIME, yLabel: label(name) });
}

function showPower(view) {
  const { total_power_w: power, best_power_w: best } = view.now;
  draw(byId("power"), [...lines(view, "global", (row) => row.total_power_w), ...lines(view, "reachable", (row) => row.best_power_w)],
    { xLabel: TIME, yLabel: label("total_power_w") });
  const words = power === undefined ? [] : [`${rounded(power, 4)} W now${view.metered ? "" : ", by the model, as there is no meter"}.`];
  if (best) words.push(`The best cycle would give the same heat for about ${rounded(best, 4)} W.`);
  if (view.no_best) words.push(`There is no best cycle: ${view.no_best}.`);
  byId("saving").textContent = words.join(" ");
}

function showPlan({ plan, limits }) {
  byId("planned").hidden = !plan.length;
  const band = plan.length ? limits.load_c ?? [] : [];
  draw(byId("plan"), [...band.map((end) => ({ kind: "limit", points: [[plan[0][0], end], [plan.at(-1)[0], end]] })), { kind: "reachable", points: plan }],
    { xLabel: "Hours from now", yLabel: label("load_c") });
}

function showStarts({ starts, now, rows }) {
  const minutesSince = (time) => Math.round((now.time_s - time) / 60);
  const last = starts.length ? ` The last was ${minutesSince(starts.at(-1))} min ago.` : "";
  byId("starts").textContent = `Starts in the last ${minutesSince(rows[0].time_s)} min: ${starts.length}.${last}`;
}

function showTable({ now, limits, trends }) {
  const names = new Set([...Object.keys(trends), ...Object.keys(now).filter((name) => name in SIGNALS && name !== "time_s")]);
  if (beside(now, "condensing_c") !== undefined) names.add("condensing_c");
  const cell = (value) => element("td", {}, value === undefined ? "–" : String(rounded(value, 4)));
  byId("readings").replaceChildren(...[...names].map((name) => {
    const [low, high] = limits[name] ?? [], outside = now[name] < low || now[name] > high;
    return element("tr", { className: outside ? "outside" : "" }, element("th", { scope: "row" }, label(name)), cell(now[name]), cell(beside(now, name)),
      element("td", {}, limits[name] ? `${low} to ${high}${outside ? ": outside" : ""}` : ""));
  }));
}

// The trends stay, greyed, but nothing is left that could be taken for the present.
function showOld(why) {
  byId("trouble").textContent = `${why}, so the trends are old and out of date.`;
  byId("charts").classList.add("old");
  byId("saving").textContent = byId("starts").textContent = "";
  byId("cycle").replaceChildren();
  byId("readings").replaceChildren();
}

function showGone(why) {
  showOld(why);
  byId("message").textContent = "It is not known who has the plant.";
  byId("message").className = "refused";
}

function show(view) {
  byId("title").textContent = document.title = `coldloop: ${view.plant}`;
  if (view.stalled) return showGone("coldloop has stopped reading the plant");
  const doing = view.mode === "watch" ? "Watching, and writing nothing" : !view.in_control ? "Handed back to the plant"
    : view.unread ? "Trying to read the plant" : view.mode === "control" ? "In control" : "Supervising";
  byId("message").textContent = `${doing}. Status: ${view.status}.\n${view.message}`;
  byId("message").className = view.status === "ok" ? "" : "refused";
  if (!view.now || view.unread) return showOld("There are no readings from the plant");
  byId("charts").classList.remove("old");
  for (const svg of document.querySelectorAll(".trend svg")) {
    if (!(svg.id in view.trends)) svg.parentElement.remove(); // it was another plant's
  }
  showPower(view);
  showPlan(view);
  showStarts(view);
  const cycles = [["reachable", view.best], ["global", view.cycle]].filter(([, cycle]) => cycle);
  byId("cycle").parentElement.hidden = !("evaporator_pressure_bara" in view.trends);
  const floor = Math.min(...cycles.map(([, cycle]) => cycle.evaporator_pressure_bara / 2), 2);
  draw(byId("cycle"), [{ kind: "dome", points: view.dome.filter((point) => point[1] > floor) },
    ...cycles.map(([kind, cycle]) => ({ kind, points: corners(cycle) }))], PH_AXES);
  for (const [name, limits] of Object.entries(view.trends)) showTrend(view, name, limits);
  showTable(view);
}

async function refresh() {
  clearTimeout(timer);
  try {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const view = await (await fetch("_page/now", { headers, signal: AbortSignal.timeout(PATIENCE) })).json();
    byId("login").hidden = view.valid;
    byId("main").hidden = !view.valid;
    byId("trouble").textContent = token && !view.valid ? "That is not this view's token." : "";
    if (!view.valid) return;
    show(view);
  } catch (error) {
    showGone(`coldloop does not answer (${error.message})`);
  }
  timer = setTimeout(refresh, EVERY);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value;
  refresh();
});
refresh();
