// The bearing spoken or as tones, and the channel's own sound. Only a bearing that can be trusted makes any.
/** @import { Cue, Listeners, State } from "./state" */
import { byId, bytesOf, complain, isPressed, press } from "./dom.js";
import { want } from "./link.js";

const SPEAK_MS = 4000;
const TONES_MS = 1500;
const SLACK_S = 0.15; // held back, so that a piece which comes a little late leaves no hole
const MOST_BEHIND_S = 0.8;
const LOUDNESS = 0.4;
const EDGE_S = 0.015; // of a note, so that it does not click

/** @type {AudioContext | undefined} */
let context;
let spoken_ms = -Infinity;
let toned_ms = -Infinity;
let next_s = 0;
let isLost = false;

/** A browser starts sound only from a tap, and may stop it for a telephone call. */
function wake() {
  context ??= new AudioContext();
  context.resume();
}
document.addEventListener("click", () => context?.resume());

/** Whatever is still being said is out of date. @param {string} words */
function speak(words) {
  speechSynthesis.cancel();
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(words), { lang: "en" }));
}

/** @param {string} id @param {(isOn: boolean) => void} act */
function toggle(id, act) {
  byId(id).onclick = () => {
    press(byId(id), !isPressed(byId(id)));
    act(isPressed(byId(id)));
  };
}

toggle("speak", (isOn) => {
  if (!window.speechSynthesis) {
    press(byId("speak"), false);
    complain("This browser cannot speak. Use the tones.");
  } else if (isOn) speak("Speaking");
});
toggle("tones", wake);
toggle("listen", (isOn) => {
  wake();
  want("sound", isOn);
});

/** @param {AudioContext} audio @param {Cue} cue */
function playTones(audio, [, notes, side]) {
  const panner = new StereoPannerNode(audio, { pan: side });
  panner.connect(audio.destination);
  let at_s = audio.currentTime + EDGE_S;
  for (const [hz, length_s] of notes) {
    const note = new OscillatorNode(audio, { frequency: hz });
    const loudness = new GainNode(audio, { gain: 0 });
    loudness.gain.setTargetAtTime(LOUDNESS, at_s, EDGE_S / 3).setTargetAtTime(0, at_s + length_s - EDGE_S, EDGE_S / 3);
    note.connect(loudness).connect(panner);
    note.start(at_s);
    at_s += length_s;
    note.stop(at_s);
  }
}

/** @param {State} state */
export function show({ cue }) {
  const now_ms = performance.now();
  isLost = false;
  if (cue && isPressed(byId("speak")) && now_ms - spoken_ms > SPEAK_MS) {
    spoken_ms = now_ms;
    speak(cue[0]);
  }
  if (cue && context?.state === "running" && isPressed(byId("tones")) && now_ms - toned_ms > TONES_MS) {
    toned_ms = now_ms;
    playTones(context, cue);
  }
}

/** A driver who only listens would take silence for a quiet channel. */
export function lose() {
  if (!isLost && isPressed(byId("speak"))) speak("Link lost");
  isLost = true;
}

/** @type {Listeners["sound"]} */
export function play({ rate_hz, samples }) {
  if (context?.state !== "running" || next_s > context.currentTime + MOST_BEHIND_S) return;
  const levels = Float32Array.from(new Int16Array(bytesOf(samples).buffer), (level) => level / 32768);
  const buffer = context.createBuffer(1, levels.length, rate_hz);
  buffer.copyToChannel(levels, 0);
  const piece = new AudioBufferSourceNode(context, { buffer });
  piece.connect(context.destination);
  if (next_s < context.currentTime) next_s = context.currentTime + SLACK_S;
  piece.start(next_s);
  next_s += buffer.duration;
}
