model LumpedChiller "A 6 kW R134a water chiller, in SI, that shares no equation with coldloop's models"
  input Real n_comp(unit = "1/s", start = 45) "Compressor speed";
  input Real opening(unit = "1", start = 0.38) "Of the expansion valve";
  output Real p_evap(unit = "Pa", start = 2.9e5, fixed = true, nominal = 1e5);
  output Real p_cond(unit = "Pa");
  output Real T_water_out(unit = "K", start = 281.2, fixed = true);
  output Real dT_superheat(unit = "K", start = 8, fixed = true);
  output Real dT_subcool(unit = "K") = 3;
  output Real Q_cool(unit = "W");
  output Real P_el(unit = "W");
protected
  constant Real A = 22.326, B = 2660 "ln p = A - B / T on the saturation line";
  constant Real latent = 197e3, waterIn = 285.15, coolantIn = 303.15, waterRate = 1215;
  Real T_cond(start = 311, fixed = true), wetted(start = 0.75, fixed = true);
  Real T_evap, ratio, pumped, passed, flashed, boiling;
equation
  T_evap = B / (A - log(p_evap));
  p_cond = exp(A - B / T_cond);
  ratio = p_cond / p_evap;
  pumped = n_comp * 6.4e-5 * (1.04 - 0.04 * ratio) * p_evap / (74.3 * (T_evap + dT_superheat));
  passed = 1.85e-6 * opening * sqrt(2 * 1170 * max(p_cond - p_evap, 1));
  flashed = 1400 * (T_cond - dT_subcool - T_evap) / latent;
  boiling = waterRate * (1 - exp(-830 * min(wetted, 1) / waterRate)) * (waterIn - T_evap);
  0.15 * der(wetted) = passed * (1 - flashed) - boiling / latent;
  2e-7 * der(p_evap) = passed * flashed + boiling / latent - pumped;
  4 * der(dT_superheat) + dT_superheat =
    (waterIn - T_evap) * (1 - exp(-150 * max(1 - wetted, 0) / (900 * pumped)));
  6 * waterRate * der(T_water_out) = Q_cool - boiling - 900 * pumped * dT_superheat;
  Q_cool = waterRate * (waterIn - T_water_out);
  P_el = 250 + 1.35 * pumped * 74.3 * T_evap * log(ratio);
  9000 * der(T_cond) = boiling + P_el - 800 * (T_cond - coolantIn);
end LumpedChiller;
