// What both pages use. Text reaches a page only as text nodes, so it can never become markup.
import SIGNALS from "./signals.js";

export const byId = (id) => document.getElementById(id);
export const label = (name) => SIGNALS[name][0] + (SIGNALS[name][1] && ` (${SIGNALS[name][1]})`);
export const rounded = (value, figures) => +value.toPrecision(figures);
export const PH_AXES = { xLabel: "Enthalpy (kJ/kg)", yLabel: "Pressure (bar abs)", logarithmic: true };

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A cycle on the log p-h diagram.
export function corners(cycle) {
  const [liquid, low, high] = [cycle.condenser_outlet_enthalpy_kj_kg, cycle.evaporator_pressure_bara, cycle.condenser_pressure_bara];
  return [[liquid, low], [cycle.evaporator_outlet_enthalpy_kj_kg, low], [cycle.condenser_inlet_enthalpy_kj_kg, high], [liquid, high], [liquid, low]];
}
