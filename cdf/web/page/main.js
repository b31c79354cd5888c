// Joins the link to the views, and looks after the frame: the tabs, the theme, the warnings and the screen.
import * as band from "./band.js";
import * as chart from "./chart.js";
import * as controls from "./controls.js";
import { byId, press, recall, remember, say, sayEach } from "./dom.js";
import * as gps from "./gps.js";
import * as link from "./link.js";
import * as pointer from "./pointer.js";
import * as sound from "./sound.js";
import * as transmitters from "./transmitters.js";

const tabs = document.querySelectorAll("nav button");
for (const tab of /** @type {NodeListOf<HTMLElement>} */ (tabs)) {
  tab.onclick = () => {
    if (tab.dataset.view !== "band") band.wipe(); // no lines come while it is out of sight
    document.body.dataset.view = tab.dataset.view;
    for (const each of tabs) press(each, each === tab);
    link.want("band", tab.dataset.view === "band");
  };
}

/** @param {string} theme */
function useTheme(theme) {
  document.documentElement.dataset.theme = theme;
  say(byId("theme"), theme === "night" ? "Day" : "Night");
}
useTheme(recall("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "night" : "day"));
byId("theme").onclick = () => {
  const theme = document.documentElement.dataset.theme === "night" ? "day" : "night";
  useTheme(theme);
  remember("theme", theme);
};

/** @type {WakeLockSentinel | undefined} */
let awake;

/** A browser lets go of the lock whenever the page is hidden, and some give it only after a tap. */
async function stayAwake() {
  if (document.hidden || (awake && !awake.released)) return;
  awake = await navigator.wakeLock?.request("screen").catch(() => undefined);
}
document.addEventListener("visibilitychange", stayAwake);
document.addEventListener("click", stayAwake);
stayAwake();

link.start({
  state(state, changes) {
    document.body.dataset.link = "live";
    for (const view of [pointer, sound, chart, band, controls, gps, transmitters]) view.show(state, changes);
    say(byId("source"), state.source);
    if (changes.warnings) sayEach(byId("warnings"), changes.warnings);
    if (changes.notes) sayEach(byId("notes"), changes.notes);
    if (changes.role === "control") link.order({ do: "time", at_s: link.station_s(), unix_s: Date.now() / 1000 });
  },
  lost(why) {
    document.body.dataset.link = "lost";
    say(byId("lost"), why);
    say(byId("source"), "▲ No link");
    pointer.blank();
    chart.blank();
    sound.lose();
  },
  track: chart.extend,
  line: band.draw,
  sound: sound.play,
});
