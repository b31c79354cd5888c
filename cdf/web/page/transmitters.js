// The transmitters that share a channel, and the form for a bearing that was called in.
/** @import { State } from "./state" */
import { byId, complain, isPressed, press, say, within } from "./dom.js";
import { order } from "./link.js";

/** @type {Map<number, HTMLButtonElement>} */
const buttons = new Map();
/** @type {number | undefined} */
let followed;

/** @param {number} number */
function newButton(number) {
  const button = Object.assign(document.createElement("button"), { type: "button" });
  button.setAttribute("aria-label", `Transmitter ${number}`);
  button.style.order = String(number);
  button.onclick = async () => complain((await order({ do: "choose", number })).refusal);
  buttons.set(number, byId("transmitters").appendChild(button));
  return button;
}

byId("found").onclick = async () => {
  complain((await order({ do: "found", number: followed, is_found: !isPressed(byId("found")) })).refusal);
};

const form = /** @type {HTMLFormElement} */ (byId("called-in"));

/** @param {Record<string, unknown>} content @param {string} done what to say if it is */
async function send(content, done) {
  const { refusal } = await order(content);
  say(within(form, "p"), refusal ? `▲ ${refusal}` : done);
  within(form, "p").scrollIntoView({ block: "nearest" });
  if (!refusal) form.reset();
}

form.onsubmit = (/** @type {SubmitEvent} */ event) => {
  event.preventDefault();
  send({ do: "bearing", ...Object.fromEntries(new FormData(form)) }, "It is on the map.");
};
byId("retract").onclick = () => send({ do: "retract" }, "The last one is taken back.");

/** @param {State} state @param {Partial<State>} changes */
export function show({ transmitters, on_air, role }, changes) {
  if (!(changes.transmitters || "on_air" in changes)) return;
  byId("roll").hidden = !transmitters.length;
  for (const [number, button] of buttons) button.hidden = !transmitters.some((each) => each.number === number);
  for (const { number, colour, is_found, is_followed } of transmitters) {
    const button = buttons.get(number) ?? newButton(number);
    say(button, `${number}${is_found ? " ✓" : ""}`);
    button.style.setProperty("--colour", colour);
    button.classList.toggle("on-air", number === on_air);
    button.disabled = role !== "control";
    press(button, is_followed);
    if (is_followed) {
      followed = number;
      press(byId("found"), is_found);
    }
  }
}
