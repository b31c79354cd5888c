// The settings, which the station describes and reads; recording; clearing the fix; and the learning's progress.
/** @import { Control, State } from "./state" */
import { byId, complain, copyOf, isPressed, polar, press, say, shape, within } from "./dom.js";
import { order } from "./link.js";

const CONFIRM_MS = 4000;
const CLEAR = byId("clear").textContent ?? "";

/** @type {Map<string, HTMLElement>} */
const forms = new Map();

/** @param {Element} form */
const fieldOf = (form) => /** @type {HTMLInputElement} */ (within(form, "input"));

/** A field follows its default value, the station's, unless it has been typed in. @param {Control} control */
function newForm({ name }) {
  const form = /** @type {HTMLFormElement} */ (copyOf("setting"));
  form.name = name;
  form.onsubmit = async (event) => {
    event.preventDefault();
    const { refusal } = await order({ do: "set", name, text: fieldOf(form).value });
    say(within(form, "p"), refusal && `▲ ${refusal}`);
    if (refusal) within(form, "p").scrollIntoView({ block: "nearest" });
    else fieldOf(form).blur();
    form.reset();
  };
  forms.set(name, byId("settings").appendChild(form));
  return form;
}

byId("record").onclick = async () => complain((await order({ do: "record", on: !isPressed(byId("record")) })).refusal);

// It takes two taps, since a bump in the road should not undo an hour's driving.
let confirmTimer = 0;
byId("clear").onclick = async () => {
  const button = byId("clear");
  clearTimeout(confirmTimer);
  if (button.textContent === CLEAR) {
    say(button, "Tap again");
    confirmTimer = setTimeout(() => say(button, CLEAR), CONFIRM_MS);
    return;
  }
  say(button, CLEAR);
  complain((await order({ do: "clear" })).refusal);
};

/** @param {State["learning"]} learning */
function showLearning(learning) {
  byId("learning").hidden = !learning;
  say(byId("learning-text"), learning?.text ?? "");
  const arcs = (learning?.sectors ?? []).map((kind, n, all) => {
    const [from, to] = [n + 0.06, n + 0.94].map((at) => polar((360 * at) / all.length, 42));
    return shape("path", { class: kind, d: `M${from}A42,42 0 0 1 ${to}` });
  });
  byId("sectors").replaceChildren(...arcs);
}

/** @param {State} state @param {Partial<State>} changes */
export function show(state, changes) {
  const isWatching = state.role !== "control";
  if (changes.role) {
    byId("watching").hidden = !isWatching;
    for (const button of document.querySelectorAll(".orders")) button.toggleAttribute("disabled", isWatching);
  }
  for (const control of changes.controls ?? []) {
    const form = forms.get(control.name) ?? newForm(control);
    say(within(form, "b"), control.title);
    say(within(form, "small"), control.help);
    fieldOf(form).defaultValue = control.text;
    for (const part of form.querySelectorAll("input, button")) {
      part.toggleAttribute("disabled", isWatching || control.is_fixed);
    }
  }
  if ("learning" in changes) showLearning(state.learning);
  press(byId("record"), Boolean(state.recording));
  byId("recording").hidden = !state.recording;
}
