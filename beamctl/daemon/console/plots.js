// The pattern and element plots. Colours are Okabe and Ito's, and shapes differ too.

import { $, say } from "./page.js";

const COLOURS = ["#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross"];
const CODE_NAMES = { phase: "Phase", attenuator: "Attenuator", delay: "Delay" };
const CONFIG = { displayModeBar: false, responsive: true };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c2733" };

export const shown = { preview: null, nulls: [], overlays: new Map(), live: null, suspects: [], onPick: null };

// Plotly reads some HTML in its labels.
const asText = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const axis = (text, rest) => ({ title: { text, standoff: 6 }, fixedrange: true, zeroline: false, ...rest });

function curves() {
  const { preview, overlays } = shown;
  const all = [];
  if (preview) {
    const visible = overlays.size ? "legendonly" : true;
    all.push([preview.ideal, { name: "Ideal", visible, line: { color: "#7a8694", dash: "dash", width: 1.2 } }]);
    all.push([preview.quantized, { name: "Quantized", line: { color: "#0072b2", width: 2 } }]);
  }
  const beams = [...overlays].flatMap(([label, own]) => {
    const isOneBeam = own.every((each) => each.name === own[0].name);
    return own.map((each) => [[isOneBeam ? label : `${label}: ${each.name}`, each.cut].filter(Boolean).join(", "), each]);
  });
  beams.forEach(([label, { predicted, measured, far_field, cross, phi_deg }], index) => {
    const color = COLOURS[index % COLOURS.length];
    const name = asText(label) + (phi_deg === null || phi_deg === preview?.phi_deg ? "" : ` (φ = ${phi_deg}°)`);
    const marker = { color, size: 4.5, symbol: SYMBOLS[index % SYMBOLS.length] };
    all.unshift([predicted, { name: `${name}, predicted`, legendgroup: name, showlegend: false, line: { color, width: 0.8 } }]);
    all.push([measured, { name, legendgroup: name, mode: "markers", marker }]);
    if (far_field) all.push([far_field, { name: `${name}, far field`, line: { color, width: 0.8, dash: "dot" } }]);
    if (cross) all.push([cross, { name: `${name}, cross-polar`, mode: "markers", visible: "legendonly", marker: { ...marker, symbol: "x-thin-open" } }]);
  });
  return all;
}

const floorDb = () => (shown.nulls.length ? -80 : -60);

const overlaid = () => [...shown.overlays.values()].flat();
const plane = () => (shown.preview && !overlaid().some((each) => each.cut) ? `, in the φ = ${shown.preview.phi_deg}° cut` : "");

function cut() {
  const traces = curves().map(([each, look]) => ({ x: each.angles_deg, y: each.levels_db, mode: "lines", ...look }));
  const line = { width: 1, dash: "dot", color: "#1c2733" };
  return [traces, {
    xaxis: axis(`Angle (°)${plane()}`, { range: [-90, 90], dtick: 30, minor: { dtick: 15, showgrid: true } }),
    yaxis: axis("Level (dB)", { range: [floorDb(), 3] }),
    hovermode: "x",
    shapes: shown.nulls.map((x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line })),
  }];
}

function polar() {
  const traces = curves().map(([each, look]) => ({
    type: "scatterpolar", mode: "lines", theta: each.angles_deg, r: each.levels_db.map((level) => Math.max(level, floorDb())), ...look,
  }));
  const ticks = [-90, -60, -30, 0, 30, 60, 90];
  const angularaxis = { rotation: 90, direction: "clockwise", tickvals: ticks, ticktext: ticks.map((each) => `${each}°`) };
  const radialaxis = { range: [floorDb(), 3], dtick: 20, ticksuffix: " dB" };
  const annotations = [{ text: `Level${plane()}`, showarrow: false, xref: "paper", yref: "paper", x: 1, y: 1, yanchor: "bottom" }];
  return [traces, { polar: { sector: [0, 180], angularaxis, radialaxis }, annotations, margin: { l: 40, r: 40, t: 56, b: 30 } }];
}

function map() {
  const layout = { grid: { rows: 1, columns: 2, pattern: "independent" } };
  const traces = (shown.preview ? ["ideal", "quantized"] : []).map((name, index) => {
    const n = index ? "2" : "";
    layout[`xaxis${n}`] = axis(`u (${name})`, { constrain: "domain" });
    layout[`yaxis${n}`] = axis("v", { scaleanchor: `x${n}`, constrain: "domain" });
    return {
      type: "heatmap", name, x: shown.preview.map_axis, y: shown.preview.map_axis, z: shown.preview[name].map_db,
      xaxis: `x${n}`, yaxis: `y${n}`, zmin: floorDb(), zmax: 0, colorscale: "Viridis", showscale: !index,
      colorbar: { thickness: 10, len: 0.8, ticksuffix: " dB" },
    };
  });
  return [traces, layout];
}

// The newest raster that is open: measured, predicted and their difference.
function measuredMaps(kind) {
  const own = overlaid().findLast((each) => each.maps).maps[kind];
  const [across, up] = kind === "uv" ? ["u", "v"] : ["Azimuth (°)", "Elevation (°)"];
  const layout = { grid: { rows: 1, columns: 3, pattern: "independent", xgap: 0.16 }, annotations: [], uirevision: false };
  const traces = ["Measured", "Predicted", "Difference"].map((name, index) => {
    const n = index ? index + 1 : "";
    layout[`xaxis${n}`] = axis(across, { range: [own.x[0], own.x.at(-1)], constrain: "domain" });
    layout[`yaxis${n}`] = axis(index ? "" : up, { range: [own.y[0], own.y.at(-1)], scaleanchor: `x${n}`, constrain: "domain" });
    layout.annotations.push({ text: name, showarrow: false, xref: `x${n} domain`, yref: `y${n} domain`, x: 0.5, y: 1, yanchor: "bottom" });
    return {
      type: "heatmap", name, x: own.x, y: own.y, z: own[`${name.toLowerCase()}_db`], xaxis: `x${n}`, yaxis: `y${n}`,
      zmin: -60, zmax: 0, colorscale: "Viridis", showscale: !index, colorbar: { thickness: 10, len: 0.8, ticksuffix: " dB" },
    };
  });
  return [traces, layout];
}

// The measured maps are offered only while there are some, and are shown when they first come.
function offerMaps() {
  const hasMaps = overlaid().some((each) => each.maps);
  const options = [...$("view").options].filter((each) => ["azel", "uv"].includes(each.value));
  if (hasMaps && options[0].hidden) $("view").value = "azel";
  if (!hasMaps && options.some((each) => each.selected)) $("view").value = "cut";
  for (const option of options) option.hidden = !hasMaps;
}

// A run as it comes in. Levels count from the highest so far, and the readings are scaled onto them.
function live() {
  const { name, places, beams } = shown.live;
  const moving = Object.keys(places).filter((key) => key !== "probe" && places[key].some((each) => each !== places[key][0]));
  const [along = Object.keys(places)[0], across] = moving;
  const label = (key) => `${key[0].toUpperCase()}${key.slice(1)} (${["x", "y"].includes(key) ? "mm" : "°"})`;
  const sum = (values) => values.reduce((total, each) => total + each, 0);
  const traces = beams.slice(0, across ? 1 : undefined).flatMap((beam, index) => {
    const top = beam.predicted.reduce((most, each) => Math.max(most, each), 1e-30);
    const scale = sum(beam.measured.map((each, at) => each * beam.predicted[at])) / sum(beam.measured.map((each) => each * each));
    const levels = (values, factor) => values.map((each) => 20 * Math.log10((each * factor) / top + 1e-6));
    const [x, color, title] = [places[along], COLOURS[index % COLOURS.length], asText(beams.length > 1 ? `${name}: ${beam.name}` : name)];
    const measured = levels(beam.measured, scale);
    if (across) {
      const marker = { symbol: "square", size: 9, color: measured, cmin: -50, cmax: 0, colorscale: "Viridis", colorbar: { thickness: 10, ticksuffix: " dB" } };
      return [{ name: title, x, y: places[across], mode: "markers", marker }];
    }
    return [
      { name: `${title}, predicted`, x, y: levels(beam.predicted, 1), mode: "lines", showlegend: false, line: { color, width: 0.8 } },
      { name: title, x, y: measured, mode: "markers", showlegend: true, marker: { color, size: 4.5 } },
    ];
  });
  const range = places[along].every((each) => Math.abs(each) <= 90) && !["x", "y"].includes(along) ? { range: [-90, 90] } : {};
  return [traces, { xaxis: axis(label(along), range), yaxis: across ? axis(label(across)) : axis("Level (dB from the highest so far)", { range: [-60, 3] }) }];
}

export async function drawPattern() {
  offerMaps();
  const [traces, layout] = shown.live ? live() : ({ cut, polar, map }[$("view").value] ?? measuredMaps)($("view").value);
  const legend = { orientation: "h", x: 0, y: 1.04, yanchor: "bottom", tracegroupgap: 0 };
  const common = { font: FONT, margin: { l: 48, r: 12, t: 28, b: 40 }, legend, dragmode: false, uirevision: shown.overlays.size + 1 };
  const plot = await Plotly.react($("pattern"), traces, { ...common, ...layout }, CONFIG);
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points: [point] }) => {
    const angle = $("view").value === "cut" ? point.x : point.theta;
    if (angle !== undefined && !shown.live) shown.onPick(Math.round(2 * angle) / 2);
  });
}

export function drawElements() {
  const { plan, element_codes: codes } = shown.preview;
  const [x, y] = [0, 1].map((part) => plan.positions_wavelengths.map((place) => place[part]));
  const kinds = Object.keys(CODE_NAMES).filter((kind) => kind in codes);
  const isLine = y.every((each) => each === y[0]);
  const width = $("elements").clientWidth;
  const size = Math.min(30, isLine ? (width - 110) / x.length : (0.8 * Math.min(220, width / kinds.length)) / x.length ** 0.5);
  const layout = { font: FONT, showlegend: false, margin: { l: isLine ? 76 : 40, r: 12, t: 4, b: 36 } };
  if (!isLine) layout.grid = { rows: 1, columns: kinds.length, pattern: "independent" };
  const traces = kinds.map((kind, index) => {
    const n = index && !isLine ? index + 1 : "";
    const most = Math.max(...codes[kind], 1);
    layout[`xaxis${n}`] = axis(isLine ? "x (wavelengths)" : `${CODE_NAMES[kind]}; x (λ)`, { showgrid: false });
    layout[`yaxis${n}`] = isLine
      ? axis("", { showgrid: false, range: [kinds.length - 0.5, -0.5] })
      : axis("y (λ)", { showgrid: false, scaleanchor: `x${n}` });
    return {
      x, y: isLine ? x.map(() => CODE_NAMES[kind]) : y, xaxis: `x${n}`, yaxis: `y${n}`,
      mode: size >= 16 ? "markers+text" : "markers", text: codes[kind].map((code) => (code < 0 ? "–" : `${code}`)),
      textfont: { color: codes[kind].map((code) => (code > 0.6 * most ? "black" : "white")) },
      marker: { symbol: "square", size, color: codes[kind], cmin: 0, cmax: most, colorscale: "Cividis" },
      hovertemplate: "element %{pointNumber}: code %{text}<extra></extra>",
    };
  });
  const dead = [...new Set([...shown.preview.dead_elements, ...shown.suspects])];
  const crosses = traces.map(({ x, y, xaxis, yaxis }) => ({
    name: "Dead", x: dead.map((at) => x[at]), y: dead.map((at) => y[at]), xaxis, yaxis, mode: "markers", hoverinfo: "skip",
    marker: { symbol: "x-thin", size: Math.max(size, 8), line: { color: "#d55e00", width: 3 } },
  }));
  say("dead", dead.length ? `✕ Dead: element${dead.length > 1 ? "s" : ""} ${dead.join(", ")}` : "");
  $("elements").parentElement.hidden = !kinds.length;
  $("elements").style.height = `${isLine ? 44 + 36 * kinds.length : 260}px`;
  Plotly.react($("elements"), [...traces, ...crosses], layout, CONFIG);
}

$("view").addEventListener("change", drawPattern);
