// Small helpers for the page. Text goes in only as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const listItems = (texts) => texts.map((text) => make("li", {}, text));

export const fixed = (value) => value.toFixed(1).replace("-", "−");

export const showProblem = (message) => say("problem", message);

// An event handler whose failure is shown, in place of the last one's.
export const action = (work) => async (event) => {
  showProblem("");
  try {
    await work(event);
  } catch (error) {
    showProblem(error.message);
  }
};

export function say(id, text) {
  $(id).textContent = text;
  $(id).hidden = !text;
}

export async function base64Of(file) {
  const url = await new Promise((resolve, reject) => {
    const onerror = () => reject(new Error(`${file.name} cannot be read.`));
    Object.assign(new FileReader(), { onload: ({ target }) => resolve(target.result), onerror }).readAsDataURL(file);
  });
  return url.split(",")[1] ?? "";
}

export const download = (blob, name) => make("a", { href: URL.createObjectURL(blob), download: name }).click();
