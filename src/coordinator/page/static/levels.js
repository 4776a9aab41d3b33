// The storeys of the map on show: the switch, and what belongs to the chosen one.

/** @import { Point, SiteMap } from './types.js' */
import { byId, element } from './dom.js';
import { apply, matrixOf } from './geometry.js';
import { shownMap, state, subscribe, update } from './state.js';

/** Null for a map with one storey. @param {SiteMap} map */
export const levelOf = ({ levels }) => (levels.length > 0 ? Math.min(state.level, levels.length - 1) : null);

/** Whether a sensor is nearest to the chosen storey. @param {SiteMap} map @returns {(place: Point) => boolean} */
export function levelFilter(map) {
  const [level, levelFromMap] = [levelOf(map), matrixOf(map.levelFromMap)];
  if (level === null) return () => true;
  const [below = -Infinity, own, above = Infinity] = [-1, 0, 1].map((step) => map.levels[level + step]);
  return (place) => {
    const twice = 2 * apply(levelFromMap, place)[2];
    return twice > below + own && twice <= own + above;
  };
}

/** The map with only those parts of its paths that lie on the chosen storey. @param {SiteMap} map @returns {SiteMap} */
export function onLevel(map) {
  if (levelOf(map) === null) return map;
  const isOn = levelFilter(map);
  const runs = map.runs.map((run) => {
    const kept = [...run.path.keys()].filter((index) => isOn(run.path[index]));
    const starts = new Set(run.breaks);
    const breaks = [...kept.keys()].filter((at) => kept[at - 1] !== kept[at] - 1 || starts.has(kept[at]));
    return { ...run, path: kept.map((index) => run.path[index]), breaks };
  });
  return { ...map, runs };
}

export function startLevels() {
  const group = byId('levels');
  subscribe(['scene', 'run', 'level'], () => {
    const map = shownMap();
    const count = map?.levels.length ?? 0;
    if (group.children.length !== count) {
      const button = (/** @type {number} */ level) =>
        Object.assign(element('button', `Level ${level}`), { value: level, onclick: () => update({ level }) });
      group.replaceChildren(...Array.from({ length: count }, (_, index) => button(count - 1 - index)));
    }
    for (const button of group.querySelectorAll('button'))
      button.setAttribute('aria-pressed', `${Number(button.value) === (map && levelOf(map))}`);
  });
}
