// Where the robots are: as they say while they are connected, and else at their latest scan that has arrived.

/** @import { Marker } from './marks.js' */
/** @import { Said, SiteMap } from './types.js' */
import { getJson } from './api.js';
import { isQuiet } from './robots.js';
import { state, subscribe, update } from './state.js';

const PERIOD_MS = 250;

let timer = 0;
let asking = false;
let last = '';

/** Asks with each status, and between them while a connected robot says where it is. */
async function ask() {
  clearTimeout(timer);
  if (asking || state.link !== 'live' || document.hidden) return;
  asking = true;
  /** @type {Said[] | null} */
  const all = await getJson('poses').catch(() => null);
  asking = false;
  if (!all) return;
  if (JSON.stringify(all) !== last) update({ said: new Map(all.map((said) => [said.name, said])) });
  last = JSON.stringify(all);
  if (state.status?.robots.some(({ name, connected }) => connected && state.said.has(name)))
    timer = setTimeout(ask, PERIOD_MS);
}

/** The selected robot first, then the quiet ones. @param {SiteMap} map @returns {Marker[]} */
export function markersOf(map) {
  const markers = (state.status?.robots ?? []).flatMap((robot) => {
    const [{ name }, said, latest] = [robot, state.said.get(robot.name), state.scene?.latest.get(robot.name)];
    if (said?.pose && (robot.connected || !latest))
      return said.map === map.id ? { name, pose: said.pose, quiet: isQuiet(robot) } : [];
    const pose = latest?.map === map && latest.run.pose;
    return pose ? { name, pose, quiet: isQuiet(robot) || said?.pose === null } : [];
  });
  const rank = (/** @type {Marker} */ marker) => (marker.name === state.robot ? 0 : marker.quiet ? 1 : 2);
  return markers.sort((a, b) => rank(a) - rank(b));
}

export const startPoses = () => subscribe(['status'], ask);
