// Small helpers for the page. Text goes in only as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const listItems = (texts) => texts.map((text) => make("li", {}, text));

export const fixed = (value, digits = 1) => value?.toFixed(digits).replace("-", "−") ?? "–";

export function showProblem(message) {
  $("problem").textContent = message;
  $("problem").hidden = !message;
}

// An event handler whose failure is shown, in place of the last one's.
export const action = (work) => async (event) => {
  showProblem("");
  try {
    await work(event);
  } catch (error) {
    showProblem(error.message);
  }
};
