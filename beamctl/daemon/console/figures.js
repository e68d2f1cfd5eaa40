// Figures as the terminal and the report show them. The daemon writes the table from its catalogue.

import { GROUPS } from "./figure-table.js";

export const FIGURES = Object.fromEntries(Object.values(GROUPS).flat().map((each) => [each.key, each]));

// A map's peak_deg only repeats its azimuth.
const has = (result, key) => (result[key] ?? null) !== null && !(key === "peak_deg" && result[key] === result.azimuth_deg);

export const figuresIn = (group, result) => GROUPS[group].filter(({ key }) => has(result, key));

export const figureOfCheck = (key) => FIGURES[key.replace(/^(max|min)_/, "")] ?? FIGURES.level_db;

// A form is one of Python's, such as "+.2f" or ".3g".
export function text({ form }, value) {
  if (Array.isArray(value)) return value.map((each) => text({ form }, each)).join(", ");
  if (typeof value !== "number") return value ?? "–";
  const [, plus, digits, kind] = form.match(/^(\+?)\.(\d+)([fg])$/);
  const size = kind === "f" ? Math.abs(value).toFixed(digits) : String(Number(Math.abs(value).toPrecision(digits)));
  return (value < 0 && Number(size) ? "−" : plus) + size;
}

// With its unit, and its standard deviation unless that is too small to show.
export function amount(figure, value, uncertainty) {
  const spread = text({ form: figure.form.replace("+", "") }, uncertainty ?? 0);
  return text(figure, value) + (Number(spread) ? ` ±${spread}` : "") + figure.suffix;
}
