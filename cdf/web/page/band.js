// The waterfall, coloured by bearing, and the list of signals. A tap on either follows one.
/** @import { Listeners, Signal, State } from "./state" */
import { byId, bytesOf, complain, copyOf, press, say, within } from "./dom.js";
import { order } from "./link.js";

const REACH_PX = 24; // half a finger

const canvas = /** @type {HTMLCanvasElement} */ (byId("fall"));
const brush = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
let ends_hz = [0, 0];
/** @type {Signal[]} */
let signals = [];
/** @type {Signal | undefined} */
let touched; // the list may change between the touch and the tap

/** @param {Signal} signal */
async function follow({ frequency_hz, width_hz }) {
  complain((await order({ do: "follow", frequency_hz, width_hz })).refusal);
}

canvas.onclick = (/** @type {MouseEvent} */ event) => {
  const pixel_hz = (ends_hz[1] - ends_hz[0]) / canvas.clientWidth;
  /** @param {Signal} signal */
  const apart_px = (signal) => Math.abs((signal.frequency_hz - ends_hz[0]) / pixel_hz - event.offsetX);
  const [nearest] = [...signals].sort((one, other) => apart_px(one) - apart_px(other));
  if (nearest && apart_px(nearest) < REACH_PX + nearest.width_hz / 2 / pixel_hz) follow(nearest);
};

byId("whole-band").onclick = async () => complain((await order({ do: "set", name: "band", text: "all" })).refusal);

/** @param {number} number */
function newRow(number) {
  const row = copyOf("signal");
  row.onpointerdown = () => {
    touched = signals[number];
  };
  row.onclick = (event) => follow((event.detail && touched) || signals[number]);
  return row;
}

/** @param {State} state @param {Partial<State>} changes */
export function show(state, changes) {
  if (!state.signals || !(changes.signals || "has_band" in changes)) return;
  byId("spectrum").hidden = !state.has_band;
  byId("no-band").hidden = Boolean(state.has_band);
  signals = state.signals;
  const list = byId("signals");
  while (list.children.length > signals.length) list.lastElementChild?.remove();
  signals.forEach((signal, number) => {
    const row = list.children[number] ?? list.appendChild(newRow(number));
    within(row, "i").style.background = signal.colour;
    say(within(row, "span"), signal.title);
    say(within(row, "b"), signal.bearing);
    say(within(row, "small"), signal.detail);
    row.classList.toggle("held", signal.is_held);
    row.toggleAttribute("disabled", state.role !== "control");
    press(row, signal.is_followed);
  });
}

export const wipe = () => brush.clearRect(0, 0, canvas.width, canvas.height);

/** The newest line is at the top. @type {Listeners["line"]} */
export function draw(line) {
  if (String(line.ends_hz) !== String(ends_hz)) {
    ends_hz = line.ends_hz;
    wipe();
    [...byId("scale").children].forEach((mark, n) => {
      say(mark, `${((ends_hz[0] + (n * (ends_hz[1] - ends_hz[0])) / 2) / 1e6).toFixed(3)} MHz`);
    });
  }
  const rgb = bytesOf(line.rgb);
  const row = brush.createImageData(canvas.width, 1);
  row.data.fill(255);
  for (let x = 0; x < canvas.width; x++) row.data.set(rgb.subarray(3 * x, 3 * x + 3), 4 * x);
  brush.drawImage(canvas, 0, 1);
  brush.putImageData(row, 0, 0);
}
