// What the station sends. cdf/web/views/ makes it, and docs/reference/web-routes.md describes it.

export type Place = [latitude_deg: number, longitude_deg: number];
export type Cue = [words: string, notes: [hz: number, length_s: number][], side: number];

export interface Control {
  name: string;
  title: string;
  help: string;
  text: string;
  is_fixed: boolean;
}

export interface Signal {
  frequency_hz: number;
  width_hz: number;
  title: string;
  bearing: string;
  detail: string;
  colour: string;
  is_held: boolean;
  is_followed: boolean;
}

export interface Fix {
  place: Place;
  radius_m: number;
  is_sure: boolean;
  region: Place[][];
}

export interface Transmitter {
  number: number;
  colour: string;
  place: Place | null;
  is_sure: boolean;
  is_found: boolean;
  is_followed: boolean;
}

export interface State {
  at_s: number;
  role: "control" | "watch";
  source: string;
  warnings: string[];
  notes: string[];

  trust: "none" | "good" | "nose" | "doubt" | "held";
  heading_deg: number | null;
  nose_deg: number | null;
  north_deg: number | null;
  sigma_deg: number | null;
  reflection_deg: number | null;
  trail: [angle_deg: number, age_percent: number][];
  others: number[];
  level: [share: number, peak: number, words: string] | null;
  cue: Cue | null;
  caption: string;
  turn: string;
  sigma: string;
  heard: string;
  caution: string;

  tiles: { credit: string; most_zoom: number } | null;
  here: Place | null;
  lines: Place[][];
  fix: Fix | null;
  transmitters: Transmitter[];
  on_air: number | null;
  typed: Place[][];
  way: string;
  way_detail: string;

  controls: Control[];
  selected_hz: number | null;
  recording: string;
  gps: "wanted" | "phone" | "refused";
  gps_refusal: string;
  learning: { sectors: string[]; text: string } | null;

  has_band?: boolean;
  signals?: Signal[];
}

export interface Listeners {
  state(state: State, changes: Partial<State>): void;
  track(track: { is_whole: boolean; places: Place[] }): void;
  line(line: { ends_hz: [number, number]; rgb: string }): void;
  sound(sound: { rate_hz: number; samples: string }): void;
  lost(why: string): void;
}
