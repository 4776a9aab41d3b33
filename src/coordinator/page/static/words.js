// Quantities and names, as people read them.

/** @import { End, Run, SiteMap } from './types.js' */

/** Puts robot-2 before robot-10. */
export const byName = new Intl.Collator('en', { numeric: true }).compare;

/** @param {number} number @param {string} noun */
export const count = (number, noun) => `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} text */
export const sentence = (text) => (text ? `${capitalised(text)}.` : '');

/** @param {number} number */
const short = (number) => number.toFixed(number < 9.95 ? 1 : 0);

/** @param {number} number */
export function bytes(number) {
  if (number < 999.5) return `${Math.round(number)} B`;
  if (number < 999.5e3) return `${short(number / 1e3)} kB`;
  return number < 999.5e6 ? `${short(number / 1e6)} MB` : `${short(number / 1e9)} GB`;
}

/** @param {number} metres */
export const length = (metres) => (metres < 0.995 ? `${short(metres * 100)} cm` : `${short(metres)} m`);

/** @param {number} radians */
export const angle = (radians) => `${short((radians * 180) / Math.PI)}°`;

/** @param {number} share */
export const percent = (share) => `${short(share * 100)}%`;

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** The robots of a map, by name if they are few. @param {SiteMap} map */
export function robotsOf(map) {
  const names = [...new Set(map.runs.map((run) => run.robot))].sort(byName);
  return names.length <= 4 ? names.join(', ') : `${names.slice(0, 2).join(', ')} and ${names.length - 2} more`;
}

/** @param {Run} run */
export const runName = ({ robot, ordinal }) => `${robot}${ordinal > 1 ? ` (run ${ordinal})` : ''}`;

/** @param {End} end */
export const submapName = ({ run, sequence }) => `${runName(run)} / ${sequence}`;
