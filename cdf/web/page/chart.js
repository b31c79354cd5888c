// The map. Leaflet is loaded before this, as the global L.
/** @import { Listeners, Place, State } from "./state" */
import { byId, isPressed, press, say, shape } from "./dom.js";

const MOST_TRACK = 3000; // as the station keeps
const LINE_DEG = 0.1; // of latitude, for the length of the present bearing
const CLOSEST_FIT = 17;

const map = L.map("map", { attributionControl: false, zoomSnap: 0.5, minZoom: 2, maxZoom: 20 }).setView([0, 0], 2);
L.control.scale({ imperial: false }).addTo(map);
const still = { interactive: false };
const lines = L.polyline([], { ...still, className: "lines", weight: 1, opacity: 0.45 }).addTo(map);
const region = L.polygon([], { ...still, className: "fix region", weight: 2, fillOpacity: 0.25 }).addTo(map);
const track = L.polyline([], { ...still, className: "track", weight: 4 }).addTo(map);
const latest = L.polyline([], { ...still, className: "latest", weight: 4 }).addTo(map);
const typed = L.polyline([], { ...still, className: "typed", weight: 2, dashArray: "8 5" }).addTo(map);
const marks = L.layerGroup().addTo(map);
const spot = L.circleMarker([0, 0], { ...still, className: "fix spot", radius: 8, weight: 4 });
const arrow = shape("path", {});
const icon = shape("svg", { viewBox: "-16 -16 32 32" });
icon.append(arrow);
const holder = document.createElement("div");
holder.append(icon);
const car = L.marker([0, 0], { ...still, icon: L.divIcon({ className: "car", html: holder, iconSize: [32, 32] }) });

/** @type {L.TileLayer | undefined} */
let tiles;
let tilesShown = "null";
/** @type {Place[]} */
let places = [];
/** @type {Place[]} */
let wanted = []; // to be kept in view
let first_deg = NaN;

/** The short way round from the first place seen, so that 180° is no edge. @param {Place} place @returns {Place} */
function near([latitude_deg, longitude_deg]) {
  if (Number.isNaN(first_deg)) first_deg = longitude_deg;
  return [latitude_deg, longitude_deg + 360 * Math.round((first_deg - longitude_deg) / 360)];
}

/** It moves only when it must, since a map that creeps is hard to read. */
function fit(isForced = false) {
  if (!isPressed(byId("fit")) || !wanted.length || !byId("map").clientHeight) return;
  const bounds = L.latLngBounds(wanted);
  const zoom = Math.min(map.getBoundsZoom(bounds.pad(0.25)), CLOSEST_FIT);
  if (isForced || zoom > map.getZoom() + 0.5 || !map.getBounds().pad(-0.06).contains(bounds)) {
    map.setView(bounds.getCenter(), zoom, { animate: false });
  }
}

byId("fit").onclick = () => {
  press(byId("fit"), true);
  fit(true);
};
map.on("dragstart dblclick", () => press(byId("fit"), false));
byId("map").addEventListener("wheel", () => press(byId("fit"), false), { passive: true });
byId("map").addEventListener("touchstart", (event) => event.touches.length > 1 && press(byId("fit"), false));
map.zoomControl.getContainer()?.addEventListener("click", () => press(byId("fit"), false), true);
new ResizeObserver(() => {
  map.invalidateSize();
  fit(true);
}).observe(byId("map"));

/** Apple's phones do not know geo: links. @param {Place} place */
function navigation(place) {
  return /iPhone|iPad|Macintosh/.test(navigator.userAgent) ? `maps://?daddr=${place}` : `geo:${place}?q=${place}`;
}

/** @param {State["fix"]} fix */
function drawFix(fix) {
  region.setLatLngs(fix ? fix.region.map((part) => [part.map(near)]) : []);
  if (fix)
    spot
      .setLatLng(near(fix.place))
      .setStyle({ fillOpacity: Number(fix.is_sure) })
      .addTo(map);
  else spot.remove();
  byId("way").classList.toggle("unsure", fix?.is_sure === false);
  byId("navigate").hidden = !fix?.is_sure;
  if (fix) byId("navigate").setAttribute("href", navigation(fix.place));
}

/** @param {State["transmitters"]} transmitters */
function drawTransmitters(transmitters) {
  marks.clearLayers();
  byId("map").style.setProperty("--followed", transmitters.find((each) => each.is_followed)?.colour ?? "");
  for (const { number, colour, place, is_sure, is_found } of transmitters) {
    if (!place) continue;
    const html = document.createElement("div");
    say(html, is_found ? "✓" : `${number}${is_sure ? "" : "?"}`);
    html.style.background = colour;
    marks.addLayer(
      L.marker(near(place), { ...still, icon: L.divIcon({ className: "transmitter", html, iconSize: [26, 26] }) }),
    );
  }
}

/** @param {State["tiles"]} about */
function useTiles(about) {
  if (JSON.stringify(about) === tilesShown) return;
  tilesShown = JSON.stringify(about);
  tiles?.remove();
  if (about) tiles = L.tileLayer("tiles/{z}/{x}/{y}", { maxNativeZoom: about.most_zoom, maxZoom: 20 });
  say(byId("credit"), about?.credit ?? "");
}

/** @param {State} state */
function drawCar({ here, heading_deg, north_deg, trust }) {
  if (!here) {
    car.remove();
    blank();
    return;
  }
  const [latitude_deg, longitude_deg] = near(here);
  car.setLatLng([latitude_deg, longitude_deg]).addTo(map);
  arrow.setAttribute("d", heading_deg === null ? "M0-9a9 9 0 1 0 .01 0z" : "M0-15L11 12L0 6L-11 12z");
  arrow.setAttribute("transform", `rotate(${heading_deg ?? 0})`);
  if (trust !== "good" || north_deg === null) return blank();
  const north_rad = (north_deg * Math.PI) / 180;
  const east_deg = (LINE_DEG * Math.sin(north_rad)) / Math.cos((latitude_deg * Math.PI) / 180);
  latest.setLatLngs([car.getLatLng(), [latitude_deg + LINE_DEG * Math.cos(north_rad), longitude_deg + east_deg]]);
}

/** @param {State} state @param {Partial<State>} changes */
export function show(state, changes) {
  if ("tiles" in changes) useTiles(state.tiles);
  if ("fix" in changes) drawFix(state.fix);
  if (changes.lines) lines.setLatLngs(changes.lines.map((line) => line.map(near)));
  drawCar(state);
  say(byId("way"), state.way);
  say(byId("way-detail"), state.way_detail);
  if (changes.typed) typed.setLatLngs(changes.typed.map((line) => line.map(near)));
  if (changes.transmitters) drawTransmitters(changes.transmitters);
  if ("here" in changes || "fix" in changes || changes.typed || changes.transmitters) {
    const sought = state.transmitters.map((each) => (each.is_found ? null : each.place));
    const marked = [state.here, state.fix?.place, ...sought, ...state.typed.map((line) => line[0])];
    wanted = marked.flatMap((place) => (place ? [near(place)] : [])).concat(state.fix ? places.slice(-40) : places);
    fit();
  }
  // No tile is asked for until there is somewhere to look at.
  if (state.tiles && wanted.length && byId("map").clientHeight) tiles?.addTo(map);
}

/** @type {Listeners["track"]} */
export function extend({ is_whole, places: more }) {
  places = [...(is_whole ? [] : places), ...more.map(near)].slice(-MOST_TRACK);
  track.setLatLngs(places);
}

export function blank() {
  latest.setLatLngs([]);
}
