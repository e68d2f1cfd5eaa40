// The beam form, and its preview. Nothing here touches the bench.

import { runJob } from "./api.js";
import { $, fixed, listItems, make } from "./page.js";
import { drawElements, drawPattern, shown } from "./plots.js";

const METRICS = { peak_deg: "Peak (°)", beamwidth_deg: "Width (°)", sidelobe_db: "Sidelobes (dB)", directivity_dbi: "Directivity (dBi)" };
let edits = 0;
let planning = false;

// `request` is null unless the plots show just what the form says.
export const planned = { request: null, onChange: null };

function beamKeys() {
  const method = $("method").value;
  const towards = (theta) => ($("phi").valueAsNumber ? [theta, $("phi").valueAsNumber] : theta);
  const keys = { steer_deg: towards($("steer").valueAsNumber), nulls: shown.nulls.map((each) => ({ direction_deg: towards(each) })) };
  if (method === "uniform") return keys;
  if (method === "gaussian") return { ...keys, method, broadening: $("broadening").valueAsNumber };
  if ($("radius").disabled) return { ...keys, taper: { kind: method, sidelobe_db: $("sidelobes").valueAsNumber } };
  return { ...keys, method, sidelobes: $("radius").value ? [{ outside_radius: $("radius").valueAsNumber }] : [] };
}

// No chamber shows the depth on paper, so the one to expect goes beside it where it is known.
const depth = ({ value, expected }) => (value < -120 ? "< −120" : fixed(value)) + (expected ? ` (expect ${fixed(expected, 0)})` : "");

function showPlan(preview) {
  const { plan } = preview;
  const nulls = plan.ideal.checks.filter((check) => check.key.startsWith("nulls"));
  const row = (title, tag, cells) => make("tr", {}, make("th", {}, title), ...cells.map((cell) => make(tag, {}, cell)));
  const figures = (title, { metrics, checks }) => row(title, "td", [
    ...Object.keys(METRICS).map((key) => fixed([metrics[key]].flat()[0])),
    ...nulls.map(({ key }) => depth(checks.find((check) => check.key === key))),
  ]);
  $("metrics").replaceChildren(
    row("", "th", [...Object.values(METRICS), ...nulls.map((check) => `${check.description.replace("the null", "Null")} (dB)`)]),
    figures("Ideal", plan.ideal),
    ...(plan.quantized ? [figures("Quantized", plan.quantized)] : []),
  );
  $("warnings").replaceChildren(...listItems([...plan.missed, ...plan.warnings]));
  $("plane").hidden = !$("phi").valueAsNumber && plan.positions_wavelengths.every(([, y], _, all) => y === all[0][1]);
  shown.preview = preview;
  drawElements();
}

function settle(request, hint) {
  planned.request = request;
  $("hint").textContent = hint;
  $("views").classList.toggle("stale", !request);
  planned.onChange();
}

// One preview at a time: edits made meanwhile are gathered into the next.
export async function replan() {
  edits += 1;
  for (const label of document.querySelectorAll("[data-for]")) {
    label.hidden = label.lastElementChild.disabled = !label.dataset.for.split(" ").includes($("method").value);
  }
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
      showPlan(await runJob("preview", { ...request, phi_deg: $("phi").valueAsNumber }));
    } catch (error) {
      request = shown.preview = null;
      $("warnings").replaceChildren(...listItems([error.message]));
    }
    drawPattern();
  }
  planning = false;
  settle(request, request ? "Click the pattern to place a null" : "");
}

function setNulls(angles) {
  shown.nulls = [...new Set(angles)];
  $("nulls").replaceChildren(...shown.nulls.map((angle) => make("button", {
    type: "button",
    ariaLabel: `Remove the null at ${angle}°`,
    onclick: () => {
      setNulls(shown.nulls.filter((each) => each !== angle));
      $("null").focus();
    },
  }, `${angle}° ✕`)));
  replan();
}

function addTypedNull() {
  if ($("null").value) shown.onPick($("null").valueAsNumber);
  $("null").value = "";
}

shown.onPick = (angle) => setNulls([...shown.nulls, angle]);
$("add-null").addEventListener("click", addTypedNull);
$("null").addEventListener("keydown", (event) => event.key === "Enter" && addTypedNull());
$("beam").addEventListener("input", ({ target }) => {
  if (target.id === "slider") $("steer").value = target.value;
  if (target.id === "steer") $("slider").value = target.value;
  if (target.id !== "null") replan();
});
