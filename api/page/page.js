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

const EVERY = 4000, PATIENCE = 8000; // ms between two looks at the service, and for its answer to one
const LONGEST = 35000; // ms for any other answer: past the service's own deadline

let plants = [], token = "", values = {}, curves = { key: null }, working = false, again = false;
let served = null; // the mark of the plants that are listed
let failed = false; // whether the results were lost, and must be asked for again

async function call(route, body, patience = LONGEST) {
  const options = { headers: token ? { Authorization: `Bearer ${token}` } : {}, signal: AbortSignal.timeout(patience) };
  const response = await fetch(route, body ? { ...options, method: "POST", body: JSON.stringify(body) } : options);
  return response.json();
}

const chosen = () => plants[byId("plant").selectedIndex];

function clearResults() {
  curves = { key: null };
  for (const id of ["message", "setpoints", "cycle", "cop", "fan", "curl"]) byId(id).replaceChildren();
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
  const plant = chosen();
  values = {};
  clearResults();
  byId("sliders").replaceChildren();
  const found = await call("_page/curves", { plant: plant.name });
  if (plant !== chosen()) return;
  const demands = [...found.global ?? [], ...found.reachable ?? []].map((point) => point[0]);
  if (!demands.length) demands.push(10 * plant.evaporator.ua_two_phase_w_k);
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
      if (values.plant) await update({ ...values });
    }
  } catch (error) {
    trouble(error);
  }
  working = byId("results").ariaBusy = false;
}

function trouble(error) {
  failed = true;
  clearResults();
  byId("trouble").textContent = `The service did not answer (${error.message}). Its old numbers are out of date, and have been removed. Trying again.`;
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
  if (request.plant !== values.plant) return; // another plant has been chosen meanwhile
  byId("trouble").textContent = "";
  showWords(found, duty, demand);
  showTable(found, duty);
  showCharts(found, duty, demand);
  showFan(found);
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const header = token ? ' -H "Authorization: Bearer $COLDLOOP_TOKEN"' : "";
  byId("curl").textContent = `curl -s ${quoted(new URL("optimize", location).href)}${header} -d ${quoted(JSON.stringify(request))}`;
}

const listed = (names) => names.replaceAll(",", ", ");

function chargeAdvice(reachable, global, duty) {
  const saving = reachable.mean_power_w - global.mean_power_w;
  if (saving < 1e-3 * global.total_power_w) return "No other charge would do noticeably better.";
  return `With ${rounded(global.charge_kg, 3)} kg it would be ${global[duty.cop].toFixed(3)}, which saves ${rounded(saving, 2)} W.`;
}

function showWords({ reachable, global, advises }, duty, demand) {
  const lines = [];
  if (!reachable.valid) {
    lines.push(`No cycle with this charge: ${reachable.message}.`);
    if (!advises) lines.push("The plant's data cannot say what another charge would do.");
    else if (global.valid) lines.push(`With ${rounded(global.charge_kg, 3)} kg the plant can give ${demand} W.`);
    else lines.push("No other charge would meet this demand either.");
  } else {
    lines.push(`With this charge the best COP is ${reachable[duty.cop].toFixed(3)}.`);
    if (!advises) lines.push("The plant's data cannot say what another charge would do.");
    else if (global.valid) lines.push(chargeAdvice(reachable, global, duty));
  }
  for (const [cycle, which] of [[reachable, "With this charge"], [global, "With the best charge"]]) {
    if (cycle.outside_calibration) lines.push(`${which}, the cycle lies outside the plant's data in ${listed(cycle.outside_calibration)}.`);
  }
  if (reachable.warnings) lines.push(`Warning: ${reachable.warnings}`);
  if (global.warnings && global.warnings !== reachable.warnings) lines.push(`With the best charge: ${global.warnings}`);
  byId("message").textContent = lines.join("\n");
  byId("message").className = reachable.valid ? "" : "refused";
}

function showTable(found, duty) {
  const cycling = GOALS.some((goal) => found[goal].run_fraction < 1) ? ["run_fraction", "mean_power_w", "starts_per_hour"] : [];
  if (GOALS.some((goal) => found[goal].backup_heating_w > 0)) cycling.push("backup_heating_w");
  const row = (title, cell) => element("tr", {}, element("th", { scope: "row" }, title),
    ...GOALS.map((goal) => element("td", {}, found[goal].valid ? String(cell(found[goal])) : "–")));
  byId("setpoints").replaceChildren(
    ...[duty.cop, ...cycling, ...(found.fan ? WITH_FANS : []), duty.outlet, ...SHOWN].map((name) => row(label(name), (cycle) => rounded(cycle[name], 4))),
    row("Active limits", (cycle) => listed(cycle.active_limits) || "none"),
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
  const best = reachable.valid ? [[reachable[fan.signal], reachable.mean_power_w]] : [];
  draw(byId("fan"), [
    ...CONSUMERS.map((kind, index) => ({ kind, filled: true, points: [...edge(index + 1), ...edge(index).reverse()] })),
    { kind: "total", points: edge(CONSUMERS.length) },
    { kind: "reachable", dots: true, points: best },
  ], { xLabel: label(fan.signal), yLabel: label("total_power_w") });
}

async function listPlants() {
  const before = chosen()?.name;
  ({ plants } = await call("plants"));
  byId("plant").replaceChildren(...plants.map((plant) =>
    element("option", { selected: plant.name === before }, `${plant.name} (${plant.refrigerant})`)));
}

// The service may have gone, come back, or come back with other plants.
async function look() {
  const reply = await call("_page/served", null, PATIENCE);
  const refused = reply.status === "unauthorized";
  byId("login").hidden = !refused;
  byId("main").hidden = refused;
  if (refused) {
    served = null;
    byId("trouble").textContent = token ? "That is not this service's token." : "";
  } else if (!reply.valid) {
    throw new Error(reply.message);
  } else if (reply.mark !== served) {
    await listPlants();
    served = reply.mark;
    choosePlant().catch(trouble);
  } else if (failed) {
    failed = false;
    if (values.plant) refresh();
    else choosePlant().catch(trouble);
  }
}

async function keepLooking() {
  await look().catch(trouble);
  setTimeout(keepLooking, EVERY);
}

byId("plant").addEventListener("change", () => choosePlant().catch(trouble));
byId("controls").addEventListener("submit", (event) => event.preventDefault());
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value;
  look().catch(trouble);
});
keepLooking();
