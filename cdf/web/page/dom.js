// Small helpers. Whatever the station says goes in as text, never as markup.

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {Element} parent @param {string} selector */
export const within = (parent, selector) => /** @type {HTMLElement} */ (parent.querySelector(selector));

/** @param {Element} element @param {string} text */
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {Element} parent @param {string[]} texts */
export function sayEach(parent, texts) {
  parent.replaceChildren(...texts.map((text) => Object.assign(document.createElement("p"), { textContent: text })));
}

/** @param {Element} button @param {boolean} isOn */
export const press = (button, isOn) => button.setAttribute("aria-pressed", String(isOn));

/** @param {Element} button */
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";

/** @param {string} id of a template */
export function copyOf(id) {
  const { content } = /** @type {HTMLTemplateElement} */ (byId(id));
  return /** @type {HTMLElement} */ (document.importNode(content, true).firstElementChild);
}

/** @param {string} name @param {Record<string, string | number>} attributes */
export function shape(name, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
  return element;
}

/** In SVG, for an angle clockwise from straight up. @param {number} angle_deg @param {number} radius */
export function polar(angle_deg, radius) {
  const angle_rad = (angle_deg * Math.PI) / 180;
  return [radius * Math.sin(angle_rad), -radius * Math.cos(angle_rad)];
}

/** @param {string} base64 */
export const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

export const randomName = () => crypto.getRandomValues(new Uint32Array(3)).join("-");

/** A browser may forbid storage, and then nothing is remembered. @param {string} key */
export function recall(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

/** @param {string} key @param {string} value */
export function remember(key, value) {
  try {
    localStorage.setItem(key, value);
  } catch {}
}

const REFUSAL_MS = 8000;
let refusalTimer = 0;

/** Shows why something was not done, or with no text takes that away. @param {string} text */
export function complain(text) {
  const line = byId("refusal");
  say(line, `▲ ${text}`);
  line.hidden = !text;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => {
    line.hidden = true;
  }, REFUSAL_MS);
}
