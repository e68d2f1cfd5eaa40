// The beam form, and its preview. Nothing here touches the bench.

import { call, runJob } from "./api.js";
import { FIGURES, text } from "./figures.js";
import { $, action, base64Of, download, listItems, make } from "./page.js";
import { drawElements, drawPattern, shown } from "./plots.js";

const KEPT = ["method", "sidelobes", "axis", "broadening", "radius", "steer", "slider", "elevation", "quantizer", "phi", "frequency"];
const RADIAN = 180 / Math.PI;
let edits = 0;
let planning = false;
let nulls = [];
// The keys of a loaded file. The form has no place for most of them, so they are kept as they came.
let loaded = null;
let storageKey = null;

// `request` is null unless the plots show just what the form says.
export const planned = { request: null, onChange: null };

export const frequencyHz = () => ($("frequency").value ? Number(`${$("frequency").valueAsNumber.toFixed(9)}e9`) : null);
const towards = (azimuth, elevation) => (elevation ? { azimuth, elevation } : azimuth);

function azimuthAndElevation(direction) {
  if (direction.azimuth !== undefined) return [direction.azimuth, direction.elevation];
  const [theta, phi = 0] = [direction].flat().map((each) => each / RADIAN);
  const angles = [Math.atan2(Math.sin(theta) * Math.cos(phi), Math.cos(theta)), Math.asin(Math.sin(theta) * Math.sin(phi))];
  return angles.map((each) => Number((each * RADIAN).toFixed(6)));
}

// Where a direction lies in the cut that is drawn, if it does.
function angleInCut(direction) {
  const [azimuth, elevation] = azimuthAndElevation(direction).map((each) => each / RADIAN);
  const [u, v, phi] = [Math.cos(elevation) * Math.sin(azimuth), Math.sin(elevation), ($("phi").valueAsNumber || 0) / RADIAN];
  return Math.abs(v * Math.cos(phi) - u * Math.sin(phi)) < 1e-3 ? [Math.asin(u * Math.cos(phi) + v * Math.sin(phi)) * RADIAN] : [];
}

function beamKeys() {
  const method = $("method").value;
  const keys = { steer_deg: towards($("steer").valueAsNumber, $("elevation").valueAsNumber), nulls };
  if (method === "file") return $("steer").disabled ? { ...loaded, nulls } : { ...loaded, ...keys };
  if (method === "uniform") return keys;
  if (method === "gaussian") return { ...keys, method, broadening: $("broadening").valueAsNumber };
  if (!$("radius").disabled) return { ...keys, method, sidelobes: $("radius").value ? [{ outside_radius: $("radius").valueAsNumber }] : [] };
  const taper = { kind: method, sidelobe_db: $("sidelobes").valueAsNumber };
  return { ...keys, taper: method === "bayliss" ? { ...taper, axis: $("axis").value } : taper };
}

// Each bench has its own remembered form, since several may be served at one address in turn.
export function restore(status) {
  if (storageKey === (storageKey = `beam ${status.bench} ${status.elements} ${status.frequency_hz}`)) return;
  const kept = JSON.parse(localStorage.getItem(storageKey)) ?? { values: { phi: status.cut_phi_deg } };
  [nulls, loaded] = [kept.nulls ?? [], kept.loaded ?? null];
  for (const [id, value] of Object.entries(kept.values)) $(id).value = value;
  $("frequency").placeholder = status.frequency_hz / 1e9;
}

function remember() {
  const values = Object.fromEntries(KEPT.map((id) => [id, $(id).value]));
  if (storageKey) localStorage.setItem(storageKey, JSON.stringify({ values, nulls, loaded }));
}

function showForm() {
  const method = $("method").value;
  for (const label of document.querySelectorAll("[data-for]")) {
    label.hidden = label.lastElementChild.disabled = !label.dataset.for.split(" ").includes(method);
  }
  Object.assign($("method").querySelector("[value=file]"), { hidden: !loaded, textContent: `File: ${loaded?.name}` });
  const isFixed = method === "file" && ["weights", "codes", "multibeam"].includes(loaded.method);
  for (const id of ["steer", "slider", "elevation"]) $(id).disabled = isFixed;
  shown.nulls = nulls.flatMap((each) => angleInCut(each.direction_deg));
  $("nulls").replaceChildren(...nulls.map((own) => {
    const [azimuth, elevation] = azimuthAndElevation(own.direction_deg).map((each) => Number(each.toFixed(2)));
    const parts = [`${azimuth}°`, elevation && `el ${elevation}°`, own.depth_db && `${own.depth_db} dB`, own.width_deg && `${own.width_deg}° wide`];
    const onclick = () => {
      nulls = nulls.filter((each) => each !== own);
      replan();
      $("null").focus();
    };
    return make("button", { type: "button", ariaLabel: `Remove the null at ${azimuth}°`, onclick }, `${parts.filter(Boolean).join(", ")} ✕`);
  }));
}

// No chamber shows the depth on paper, so the one to expect goes beside it where it is known.
const depth = ({ value, expected }) => (value < -120 ? "< −120" : text(FIGURES.level_db, value)) + (expected ? ` (expect ${text(FIGURES.expected_db, expected)})` : "");

function showPlan(preview) {
  const { plan } = preview;
  const isLine = plan.positions_wavelengths.every(([, y], _, all) => y === all[0][1]);
  const expected = typeof plan.ideal.metrics.expected_sidelobe_db === "number" ? ["expected_sidelobe_db"] : [];
  const keys = [...(isLine ? ["peak_deg"] : ["azimuth_deg", "elevation_deg"]), "beamwidth_deg", "sidelobe_db", ...expected, "directivity_dbi"];
  const depths = plan.ideal.checks.filter((check) => check.key.startsWith("nulls"));
  const row = (title, tag, cells) => make("tr", {}, make("th", {}, title), ...cells.map((cell) => make(tag, {}, cell)));
  const figures = (title, { metrics, checks }) => row(title, "td", [
    ...keys.map((key) => text(FIGURES[key], metrics[key])),
    ...depths.map(({ key }) => depth(checks.find((check) => check.key === key))),
  ]);
  const at = preview.frequency_hz === plan.frequency_hz ? "" : `At ${plan.frequency_hz / 1e9} GHz`;
  $("metrics").replaceChildren(
    row(at, "th", [...keys.map((key) => FIGURES[key].heading), ...depths.map((check) => `${check.description.replace("the null", "Null")} (${FIGURES.level_db.unit})`)]),
    figures("Ideal", plan.ideal),
    ...(plan.quantized ? [figures("Quantized", plan.quantized)] : []),
  );
  $("warnings").replaceChildren(...listItems([...plan.missed, ...plan.warnings]));
  document.body.classList.toggle("line", isLine);
  $("steer-name").textContent = isLine ? "Steering (°)" : "Azimuth (°)";
  shown.preview = preview;
  drawElements();
}

function settle(request, hint) {
  planned.request = request;
  $("hint").textContent = hint;
  $("views").classList.toggle("stale", !request);
  $("save").disabled = $("create-book").disabled = !request;
  planned.onChange();
}

// One preview at a time: edits made meanwhile are gathered into the next.
export async function replan() {
  edits += 1;
  showForm();
  remember();
  settle(null, "Planning…");
  if (planning) return;
  planning = true;
  let seen, request;
  while (seen !== edits) {
    seen = edits;
    request = { beam: beamKeys(), quantizer: $("quantizer").value };
    try {
      const wrong = $("beam").querySelector("input:invalid");
      if (wrong) throw new Error(`${wrong.parentElement.textContent.trim()}: ${wrong.validationMessage}`);
      showPlan(await runJob("preview", { ...request, phi_deg: $("phi").valueAsNumber || 0, frequency_hz: frequencyHz() }));
    } catch (error) {
      request = shown.preview = null;
      $("warnings").replaceChildren(...listItems([error.message]));
    }
    drawPattern();
  }
  planning = false;
  settle(request, request ? "Click the pattern to place a null" : "");
}

function addNull(direction_deg) {
  const number = (id) => ($(id).value ? $(id).valueAsNumber : undefined);
  const others = nulls.filter((each) => JSON.stringify(each.direction_deg) !== JSON.stringify(direction_deg));
  nulls = [...others, { direction_deg, depth_db: number("null-depth"), width_deg: number("null-width") }];
  replan();
}

function addTypedNull() {
  if ($("null").value) addNull(towards($("null").valueAsNumber, $("null-elevation").valueAsNumber));
  $("null").value = "";
}

// The cut that is drawn follows the beam, which would otherwise leave it.
function followBeam() {
  const [azimuth, elevation] = ["steer", "elevation"].map((id) => $(id).valueAsNumber / RADIAN);
  const phi = Math.atan(Math.tan(elevation) / Math.sin(azimuth)) * RADIAN;
  if (!document.body.classList.contains("line") && !Number.isNaN(phi)) $("phi").value = Number(phi.toFixed(2));
}

async function load(file) {
  ({ keys: loaded } = await call("beam-file", { file_name: file.name, content_base64: await base64Of(file) }));
  nulls = loaded.nulls;
  $("method").value = "file";
  [$("steer").value, $("elevation").value] = azimuthAndElevation(loaded.steer_deg ?? 0);
  $("slider").value = $("steer").value;
  followBeam();
  replan();
}

shown.onPick = (angle) => addNull($("phi").valueAsNumber ? [angle, $("phi").valueAsNumber] : angle);
$("add-null").addEventListener("click", addTypedNull);
$("new-null").addEventListener("keydown", ({ key, target }) => key === "Enter" && target.type === "number" && addTypedNull());
$("beam").addEventListener("input", ({ target }) => {
  if (target.id === "slider") $("steer").value = target.value;
  if (target.id === "steer") $("slider").value = target.value;
  if (target.id === "elevation" || (["steer", "slider"].includes(target.id) && $("elevation").valueAsNumber)) followBeam();
  if (KEPT.includes(target.id)) replan();
});
for (const id of ["phi", "frequency"]) $(id).addEventListener("change", replan);
$("load").addEventListener("click", () => $("beam-file").click());
$("beam-file").addEventListener("change", action(({ target }) => {
  const [file] = target.files;
  target.value = "";
  return file && load(file);
}));
$("save").addEventListener("click", action(async () => {
  const { toml } = await call("beam-file", { beam: planned.request.beam });
  download(new Blob([toml]), "console.beam.toml");
}));
