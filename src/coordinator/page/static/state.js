// All that the page knows and the operator has chosen. Views subscribe, and draw themselves from it.

/** @import { Change, Frame, Loop, Outcome, Said, Scene, SiteMap, Status } from './types.js' */

export const state = {
  link: /** @type {'connecting' | 'live' | 'lost' | 'refused' | 'locked'} */ ('connecting'),
  /** Why the link is not live. */
  fault: '',
  heardAt: 0,
  status: /** @type {Status | null} */ (null),
  scene: /** @type {Scene | null} */ (null),
  /** By the robots' names. */
  said: /** @type {Map<string, Said>} */ (new Map()),
  /** The storey on show, if the map has several. */
  level: 0,
  /** What a click on the map is for, and a count of the changes to what it has gathered. */
  tool: /** @type {'' | 'hint' | 'separate' | 'remove' | 'pin'} */ (''),
  drafts: 0,
  /** A run of the map on show, which outlasts that map's joining another. Null is the site's map. */
  run: /** @type {import('./types.js').PlacedRun | null} */ (null),
  robot: /** @type {string | null} */ (null),
  loop: /** @type {string | null} */ (null),
  /** Those of one map, while they are on show. */
  changes: /** @type {{ frame: Frame, list: Change[], note: string } | null} */ (null),
  tab: 'robots',
  outcome: /** @type {Outcome} */ ('accepted'),
  betweenRobots: false,
};

/** @typedef {keyof typeof state} Key */

/** @type {{ keys: Key[], render: () => void }[]} */
const views = [];

/** Calls `render` now, and whenever one of `keys` changes. @param {Key[]} keys @param {() => void} render */
export function subscribe(keys, render) {
  views.push({ keys, render });
  render();
}

/** @param {Partial<typeof state>} changes */
export function update(changes) {
  const before = { ...state };
  Object.assign(state, changes);
  const due = views.filter(({ keys }) => keys.some((key) => before[key] !== state[key]));
  for (const view of due) view.render();
}

export function shownMap() {
  const maps = state.scene?.maps ?? [];
  // A run whose path is cut lies in several maps.
  const holding = maps.filter((map) => map.runs.some((run) => run.id === state.run?.run.id));
  return holding.find((map) => map.id === state.run?.map.id) ?? holding.at(0) ?? maps.at(0);
}

/** @param {SiteMap} map */
export const selectMap = (map) =>
  update({ run: map.apartBecause === null ? null : { map, run: map.runs[0] }, robot: null });

/** @param {SiteMap} map @returns {Frame} */
export const frameOf = ({ id, pin }) => ({ map: id, pin });

/** @param {SiteMap | undefined} map @param {Frame | null | undefined} frame */
export const hasFrame = (map, frame) => Boolean(map && frame?.map === map.id && frame.pin === map.pin);

export const selectedLoop = () => state.scene?.loops.find((loop) => loop.id === state.loop);

/** Selects a robot and shows its map, or lets go of the one that is selected. @param {string} name */
export function toggleRobot(name) {
  if (state.robot === name) update({ robot: null });
  else {
    const said = state.said.get(name);
    const run = said?.state === 'in_map' ? null : (state.scene?.latest.get(name) ?? state.run);
    update({ robot: name, run, level: said?.level ?? state.level });
  }
}

/** @param {Loop} loop */
export function selectLoop(loop) {
  const inView = loop.ends.some((end) => end.map === shownMap());
  update({ loop: loop.id, tab: 'loops', run: inView ? state.run : loop.ends[0] });
}

/** The loops of any outcome that pass the list's other filters. */
export function filteredLoops() {
  return (state.scene?.loops ?? []).filter(
    ({ ends: [a, b] }) =>
      (!state.betweenRobots || a.run.robot !== b.run.robot) &&
      (state.robot === null || a.run.robot === state.robot || b.run.robot === state.robot),
  );
}
