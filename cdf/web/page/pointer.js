// The dial, with the car's nose up, and the bearing in figures.
/** @import { State } from "./state" */
import { byId, polar, say, shape } from "./dom.js";

const RADIUS = 96;
const NO_FIGURES = "–––";

byId("ticks").append(
  ...Array.from({ length: 36 }, (_, n) =>
    shape("path", { d: `M${polar(10 * n, RADIUS)}L${polar(10 * n, RADIUS - (n % 3 ? 3 : 8))}` }),
  ),
);

/** @param {number | null} angle_deg */
const figures = (angle_deg) => (angle_deg === null ? NO_FIGURES : `${String(angle_deg).padStart(3, "0")}°`);

/** @param {string} id @param {number | null} angle_deg */
function turn(id, angle_deg) {
  byId(id).setAttribute("visibility", angle_deg === null ? "hidden" : "visible");
  byId(id).setAttribute("transform", `rotate(${angle_deg ?? 0})`);
}

/** @param {number | null} heading_deg */
function drawRose(heading_deg) {
  const letters = [...(heading_deg === null ? "" : "NESW")].map((letter, n) => {
    const [x, y] = polar(90 * n - (heading_deg ?? 0), RADIUS - 17);
    return Object.assign(shape("text", { x, y }), { textContent: letter });
  });
  byId("rose").replaceChildren(...letters);
}

/** Older dots lie nearer the hub. @param {State["trail"]} trail */
function drawTrail(trail) {
  const dots = trail.map(([angle_deg, age_percent]) => {
    const [cx, cy] = polar(angle_deg, RADIUS * (0.92 - 0.007 * age_percent));
    return shape("circle", { cx, cy, r: 2.5, opacity: 0.9 - 0.006 * age_percent });
  });
  byId("trail").replaceChildren(...dots);
}

/** @param {State} state @param {Partial<State>} changes */
export function show(state, changes) {
  document.body.dataset.trust = state.trust;
  turn("needle", state.nose_deg);
  turn("wedge", state.nose_deg);
  turn("reflection", state.reflection_deg);
  const half_deg = Math.min(state.sigma_deg ?? 0, 179);
  const arc = `A${RADIUS},${RADIUS} 0 ${Number(half_deg > 90)} 1 ${polar(half_deg, RADIUS)}`;
  byId("wedge").setAttribute("d", `M0,0L${polar(-half_deg, RADIUS)}${arc}z`);
  if ("heading_deg" in changes) drawRose(state.heading_deg);
  if (changes.trail) drawTrail(changes.trail);
  if (changes.others) {
    const lines = changes.others.map((angle_deg) => shape("path", { d: `M0,0L${polar(angle_deg, 0.6 * RADIUS)}` }));
    byId("others").replaceChildren(...lines);
  }
  say(byId("nose"), figures(state.nose_deg));
  say(byId("north"), figures(state.north_deg));
  say(byId("caption"), state.caption);
  say(byId("turn"), state.turn);
  say(byId("sigma"), state.sigma);
  const isUsable = !state.caution.startsWith("▲");
  say(byId("caution"), state.heard ? [state.heard, isUsable ? [] : state.caution].flat().join(". ") : state.caution);
  showLevel(state.level);
}

/** @param {State["level"]} level */
function showLevel(level) {
  const [share, peak, words] = level ?? [0, 0, ""];
  byId("level").style.width = `${100 * share}%`;
  byId("peak").style.left = `${99 * peak}%`;
  say(byId("level-text"), words);
}

/** With no link there is no bearing at all, since an old one would be taken for the present. */
export function blank() {
  document.body.dataset.trust = "none";
  for (const id of ["needle", "wedge", "reflection"]) turn(id, null);
  for (const id of ["trail", "others", "rose", "caption", "turn", "sigma", "caution"]) byId(id).replaceChildren();
  for (const id of ["nose", "north"]) say(byId(id), NO_FIGURES);
  showLevel(null);
}
