// This phone as the station's GPS. Each position is dated by the station's own clock, so a slow link cannot shift it.
/** @import { State } from "./state" */
import { byId, complain, press, randomName, recall, remember, say } from "./dom.js";
import { order, station_s } from "./link.js";

const LEAST_MS = 200; // between positions, which is well within the station's limit
const QUIET_MS = 1500; // some phones say nothing while they stand still, and must be asked
const MOST_UNANSWERED = 2; // or a bad link would fill the browser's few connections with old positions
const CONFLICT = 409;
const HOW = { enableHighAccuracy: true, maximumAge: 0 };

const button = byId("gps");
const phone = recall("phone") ?? randomName();
remember("phone", phone);
/** @type {number | null} */
let watch = null;
let askTimer = 0;
let sent_ms = -Infinity;
let unanswered = 0;
let isAsking = false;
let mayResume = recall("gps") === "on";

/** @param {number | null} value */
const known = (value) => (value !== null && value >= 0 ? value : null); // NaN and -1 also mean that it is not

/** @param {GeolocationPosition} position */
async function send({ coords, timestamp }) {
  const now_s = station_s();
  if (watch === null || now_s === null) return;
  if (performance.now() - sent_ms < LEAST_MS || unanswered >= MOST_UNANSWERED) return;
  sent_ms = performance.now();
  unanswered++;
  const { status, refusal } = await order({
    do: "position",
    phone,
    at_s: now_s - Math.max(0, Date.now() - timestamp) / 1000,
    latitude_deg: coords.latitude,
    longitude_deg: coords.longitude,
    accuracy_m: coords.accuracy,
    speed_m_s: known(coords.speed),
    course_deg: known(coords.heading),
  });
  unanswered--;
  if (status === CONFLICT) stop(refusal);
  else if (watch === null) order({ do: "release", phone }); // this position may have overtaken the first release
}

/** Any other error passes, and meanwhile the station says that the GPS is quiet. @param {GeolocationPositionError} error */
function fail(error) {
  if (error.code === error.PERMISSION_DENIED) stop("The browser may not use your position. Allow it in its settings.");
}

async function askIfQuiet() {
  if (isAsking || performance.now() - sent_ms < QUIET_MS) return;
  isAsking = true;
  await new Promise((resolve, reject) => {
    navigator.geolocation.getCurrentPosition(resolve, reject, { ...HOW, timeout: 2 * QUIET_MS });
  }).then((position) => void send(position), fail);
  isAsking = false;
}

function start() {
  if (!navigator.geolocation) return complain("This browser gives no position.");
  watch = navigator.geolocation.watchPosition(send, fail, HOW);
  askTimer = setInterval(askIfQuiet, QUIET_MS / 3);
  remember("gps", "on");
  press(button, true);
}

/** @param {string} why */
function stop(why) {
  if (watch !== null) navigator.geolocation.clearWatch(watch);
  watch = null;
  clearInterval(askTimer);
  remember("gps", "off");
  press(button, false);
  complain(why);
}

button.onclick = () => {
  if (watch === null) return start();
  stop("");
  order({ do: "release", phone });
};

/** @param {State} state */
export function show({ gps, gps_refusal, role }) {
  button.hidden = gps === "refused" || role !== "control";
  if (mayResume && !button.hidden && watch === null) start();
  mayResume = false;
  const whose = watch === null ? "Another phone" : "This phone";
  const notes = {
    refused: `No phone is needed as the GPS. ${gps_refusal}.`,
    phone: `${whose} is the GPS.`,
    wanted: "",
  };
  say(byId("gps-note"), notes[gps]);
  say(button, watch !== null && gps === "phone" ? "GPS on" : watch === null ? "Use GPS" : "GPS…");
}
