import { draw } from "./chart.js";
import { PH_AXES, byId, corners, element, label, rounded } from "./common.js";

const GOALS = ["reachable", "global"];
const DUTIES = {
  cooling: { heat: "cooling_w", cop: "cop", outlet: "evaporator_secondary_out_c" },
  heating: { heat: "heating_w", cop: "heating_cop", outlet: "condenser_secondary_out_c" },
};
const DRY = -90; // the dew point of a plant whose file gives none
const SHOWN = [
  "compressor_power_w", "compressor_speed_hz", "valve_opening_pct", "evaporator_pressure_bara",
  "condenser_pressure_bara", "superheat_k", "subcooling_k", "discharge_temperature_c", "charge_kg",
];
const WITH_FANS = ["system_cop", "total_power_w", "evaporator_flow_pct", "condenser_flow_pct"];
const CONSUMERS = ["compressor", "evaporator", "condenser"];

let plants = [], token = "", values = {}, curves = { key: null }, working = false, again = false;

async function call(route, body) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(route, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
  return response.json();
}

function slider(name, value, low, high) {
  values[name] = value;
  const step = 10 ** Math.floor(Math.log10((high - low) / 100));
  const [min, max] = [Math.floor(low / step) * step, Math.ceil(high / step) * step].map((end) => rounded(end, 6));
  const range = element("input", { type: "range", min, max, step, ariaLabel: `${label(name)}, slider` });
  const box = element("input", { type: "number", id: name, step: "any", value });
  range.value = value;
  for (const [source, twin] of [[range, box], [box, range]]) {
    source.addEventListener("input", () => {
      if (!Number.isFinite(source.valueAsNumber)) return;
      twin.value = values[name] = source.valueAsNumber;
      refresh();
    });
  }
  return element("div", { className: "slider" }, element("label", { htmlFor: name }, label(name)), range, box);
}

async function choosePlant() {
  const plant = plants[byId("plant").selectedIndex];
  const found = await call("_page/curves", { plant: plant.name });
  if (plant !== plants[byId("plant").selectedIndex]) return;
  const demands = (found.global?.length ? found.global : [[10 * plant.evaporator.ua_two_phase_w_k]]).map((point) => point[0]);
  const usual = found.reachable?.length ? found.reachable[found.reachable.length >> 1][0] : demands[0];
  values = { plant: plant.name };
  byId("sliders").replaceChildren(
    slider(DUTIES[plant.duty].heat, rounded(usual, 2), 0.8 * Math.min(...demands), 1.2 * Math.max(...demands)),
    slider("charge_kg", plant.charge_kg, 0.5 * plant.charge_kg, 2 * plant.charge_kg),
    ...Object.entries(plant.conditions).filter(([name, value]) => value !== DRY && !plant.limits[name]).map(([name, value]) =>
      name.endsWith("_c") ? slider(name, value, value - 15, value + 15) : slider(name, value, 0.3 * value, 2 * value)),
  );
  refresh();
}

// One round of requests at a time. A change that comes meanwhile gets the next round.
async function refresh() {
  again = true;
  if (working) return;
  working = byId("results").ariaBusy = true;
  try {
    while (again) {
      again = false;
      await update({ ...values });
    }
    byId("trouble").textContent = "";
  } catch (error) {
    trouble(error);
  }
  working = byId("results").ariaBusy = false;
}

function trouble(error) {
  byId("trouble").textContent = `The service did not answer, so what is shown may be out of date (${error.message}).`;
}

async function update({ charge_kg, ...given }) {
  const duty = Object.values(DUTIES).find(({ heat }) => heat in given);
  const { [duty.heat]: demand, ...common } = given;
  const key = JSON.stringify([charge_kg, common]);
  const request = { ...given, charge_kg, goal: "reachable" };
  // Not /optimize itself: a refusal is an answer here, and a browser would log its 422 as an error.
  const found = await call("_page/cycles", request);
  if (!found.valid) throw new Error(found.message);
  if (curves.key !== key) {
    const fresh = await call("_page/curves", { ...common, charge_kg });
    curves = { ...fresh, key: fresh.valid ? key : null };
  }
  showWords(found, duty, demand);
  showTable(found, duty);
  showCharts(found, duty, demand);
  showFan(found);
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const header = token ? ' -H "Authorization: Bearer $COLDLOOP_TOKEN"' : "";
  byId("curl").textContent = `curl -s ${quoted(new URL("optimize", location).href)}${header} -d ${quoted(JSON.stringify(request))}`;
}

function showWords({ reachable, global }, duty, demand) {
  const lines = [];
  if (!global.valid) lines.push(`No cycle, with any charge: ${global.message}.`);
  else if (!reachable.valid) lines.push(`No cycle with this charge: ${reachable.message}.`, `With ${rounded(global.charge_kg, 3)} kg the plant can give ${demand} W.`);
  else {
    const saving = reachable.run_fraction * reachable.total_power_w - global.run_fraction * global.total_power_w;
    lines.push(`With this charge the best COP is ${reachable[duty.cop].toFixed(3)}.`);
    lines.push(saving < 1e-3 * global.total_power_w ? "No other charge would do noticeably better."
      : `With ${rounded(global.charge_kg, 3)} kg it would be ${global[duty.cop].toFixed(3)}, which saves ${rounded(saving, 2)} W.`);
    if (reachable.warnings) lines.push(reachable.warnings);
  }
  byId("message").textContent = lines.join("\n");
  byId("message").className = reachable.valid ? "" : "refused";
}

function showTable(found, duty) {
  const cycling = GOALS.some((goal) => found[goal].run_fraction < 1) ? ["run_fraction"] : [];
  const row = (title, cell) => element("tr", {}, element("th", { scope: "row" }, title),
    ...GOALS.map((goal) => element("td", {}, found[goal].valid ? String(cell(found[goal])) : "–")));
  byId("setpoints").replaceChildren(
    ...[duty.cop, ...cycling, ...(found.fan ? WITH_FANS : []), duty.outlet, ...SHOWN].map((name) => row(label(name), (cycle) => rounded(cycle[name], 4))),
    row("Active limits", (cycle) => cycle.active_limits.replaceAll(",", ", ") || "none"),
  );
}

function showCharts(found, duty, demand) {
  const goals = GOALS.filter((goal) => found[goal].valid).reverse();
  const floor = Math.min(...goals.map((goal) => found[goal].evaporator_pressure_bara / 2), 2);
  draw(byId("cycle"), [
    { kind: "dome", points: (curves.dome ?? []).filter((point) => point[1] > floor) },
    ...goals.map((goal) => ({ kind: goal, points: corners(found[goal]) })),
  ], PH_AXES);
  draw(byId("cop"), [
    ...["global", "reachable"].map((goal) => ({ kind: goal, points: curves[goal] ?? [] })),
    ...goals.map((goal) => ({ kind: goal, dots: true, points: [[demand, found[goal][duty.cop]]] })),
  ], { xLabel: label(duty.heat), yLabel: label(duty.cop) });
}

// Each consumer is a band on top of the last, so the upper edge is the total.
function showFan({ fan, reachable }) {
  byId("fan").parentElement.hidden = !fan?.points.length;
  if (!fan) return;
  const edge = (count) => fan.points.map((point) =>
    [point.flow, CONSUMERS.slice(0, count).reduce((sum, name) => sum + point[name], 0)]);
  const best = reachable.valid ? [[reachable[fan.signal], reachable.run_fraction * reachable.total_power_w]] : [];
  draw(byId("fan"), [
    ...CONSUMERS.map((kind, index) => ({ kind, filled: true, points: [...edge(index + 1), ...edge(index).reverse()] })),
    { kind: "total", points: edge(CONSUMERS.length) },
    { kind: "reachable", dots: true, points: best },
  ], { xLabel: label(fan.signal), yLabel: label("total_power_w") });
}

async function open() {
  const reply = await call("plants");
  byId("login").hidden = reply.status !== "unauthorized";
  byId("trouble").textContent = token && !reply.plants ? "That is not this service's token." : "";
  if (!reply.plants) return;
  plants = reply.plants;
  byId("plant").replaceChildren(...plants.map((plant) => element("option", {}, `${plant.name} (${plant.refrigerant})`)));
  byId("main").hidden = false;
  await choosePlant();
}

byId("plant").addEventListener("change", () => choosePlant().catch(trouble));
byId("controls").addEventListener("submit", (event) => event.preventDefault());
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value;
  open().catch(trouble);
});
open().catch(trouble);
