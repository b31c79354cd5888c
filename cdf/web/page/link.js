// The link to the station: one stream of events down, and orders up. It mends itself.
/** @import { Listeners, State } from "./state" */
import { randomName } from "./dom.js";

const OLD_S = 1.5; // the station speaks four times a second, so anything older means a bad link
const GIVE_UP_S = 4; // and a connection that is no better after this is made afresh
const RETRY_MS = 1000;
const WATCH_MS = 250;
const ORDER_MS = 25_000; // longer than the station takes to say that it is busy
const DRIFT = 2e-4; // the most by which two crystals differ
const NO_LINK = "No link to the station. Trying again…";

const name = randomName();
/** @type {Set<string>} */
const topics = new Set();
/** @type {Listeners} */
let listeners;
let connection = new AbortController();
let state = /** @type {State} */ ({});
let retryTimer = 0;
let isLive = false;
let opened_s = 0;
let heard_s = -Infinity; // when the newest state was sent, by this page's clock
let ahead_s = -Infinity; // the station's clock less this page's, from the event that came quickest

const own_s = () => performance.now() / 1000;

/** The station's steady clock; or null if the link is down, since the station may then have been restarted. */
export const station_s = () => (isLive ? own_s() + ahead_s : null);

/** @param {Listeners} given */
export function start(given) {
  listeners = given;
  setInterval(watch, WATCH_MS);
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) return;
    lose(NO_LINK); // the page's clock may have slept too, so nothing on it can be taken for fresh
    connect();
  });
  connect();
}

/** @param {"band" | "sound"} topic @param {boolean} isWanted */
export function want(topic, isWanted) {
  if (topics.has(topic) === isWanted) return;
  if (isWanted) topics.add(topic);
  else topics.delete(topic);
  connect();
}

/** @param {Record<string, unknown>} content @returns {Promise<{ status: number, refusal: string }>} */
export async function order(content) {
  try {
    const response = await fetch("orders", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(content),
      signal: AbortSignal.timeout(ORDER_MS),
    });
    return { status: response.status, refusal: await response.text() };
  } catch {
    return { status: 0, refusal: "The station did not answer." };
  }
}

/** @param {string} why */
function lose(why) {
  isLive = false;
  listeners.lost(why);
}

function watch() {
  if (isLive && own_s() - heard_s > OLD_S) lose(NO_LINK);
  if (own_s() - Math.max(heard_s, opened_s) > GIVE_UP_S) connect();
}

async function connect() {
  clearTimeout(retryTimer);
  connection.abort();
  connection = new AbortController();
  opened_s = own_s();
  const { signal } = connection;
  let why = NO_LINK;
  try {
    const response = await fetch(`events?${[`page=${name}`, ...topics].join("&")}`, { signal });
    if (response.ok && response.body) await read(response.body, signal);
    else why = await response.text();
  } catch (error) {
    if (!signal.aborted) console.info(error);
  }
  if (signal.aborted) return;
  lose(why);
  retryTimer = setTimeout(connect, RETRY_MS);
}

/** @param {ReadableStream<Uint8Array>} body @param {AbortSignal} signal */
async function read(body, signal) {
  const reader = body.getReader();
  const decoder = new TextDecoder();
  let rest = "";
  state = /** @type {State} */ ({});
  ahead_s = -Infinity;
  for (let piece = await reader.read(); !piece.done && !signal.aborted; piece = await reader.read()) {
    const events = (rest + decoder.decode(piece.value, { stream: true })).split("\n\n");
    rest = events.pop() ?? "";
    for (const text of events) {
      const [, kind, data] = /^event: (\w+)\ndata: (.*)$/s.exec(text) ?? [];
      if (kind === "state") take(JSON.parse(data));
      else if (kind === "track" || (isLive && (kind === "line" || kind === "sound"))) listeners[kind](JSON.parse(data));
    }
  }
}

/** What has stood in a queue is kept, but not shown. @param {Partial<State> & { at_s: number }} changes */
function take(changes) {
  const passed_s = changes.at_s - (state.at_s ?? changes.at_s);
  ahead_s = Math.max(ahead_s - DRIFT * passed_s, changes.at_s - own_s());
  heard_s = changes.at_s - ahead_s;
  Object.assign(state, changes);
  if (own_s() - heard_s > OLD_S) return;
  const wasLive = isLive;
  isLive = true;
  listeners.state(state, wasLive ? changes : state);
}
