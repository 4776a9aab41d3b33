// The robot list, with those that have gone quiet on top.

/** @import { Robot } from './types.js' */
import { contextOf } from './canvas.js';
import { byId, element, keyedList, setText, typed } from './dom.js';
import { drawEmblem } from './emblems.js';
import { state, subscribe, toggleRobot } from './state.js';
import { angle, byName, bytes, duration, length } from './words.js';

/** Agents speak each second, and a dead radio link can look open for much longer. */
const QUIET_SECONDS = 5;
const SEARCH_FROM_ROBOTS = 12;

/** @param {Robot} robot */
export const isQuiet = (robot) => !robot.connected || (robot.silentSeconds ?? 0) >= QUIET_SECONDS;

/** @param {Robot} robot */
function linkOf(robot) {
  if (!isQuiet(robot)) return state.scene?.latest.get(robot.name)?.map.apartBecause ? 'Connected, apart' : 'Connected';
  return robot.silentSeconds === null ? 'Not heard yet' : `Heard ${duration(robot.silentSeconds)} ago`;
}

/** Each column's figure, and the small print under it. @param {Robot} robot */
function figuresOf(robot) {
  const corrected = robot.correctionMetres > 0 || robot.correctionRadians > 0;
  const waiting = robot.backlogSubmaps > 0 ? bytes(robot.backlogBytes) : '';
  return [
    [`${robot.submaps}`, ''],
    [`${robot.backlogSubmaps}`, robot.spoolFull ? 'Full' : waiting],
    [robot.connected ? `${bytes(robot.bytesPerSecond)}/s` : '–', ''],
    corrected ? [length(robot.correctionMetres), angle(robot.correctionRadians)] : ['–', ''],
  ];
}

/** @param {Robot} first */
function makeRow(first) {
  const [emblem, link] = [Object.assign(element('canvas'), { width: 60, height: 60 }), element('small')];
  const button = element('button', emblem, element('span', element('b', first.name), link));
  const cells = figuresOf(first).map(() => [element('span'), element('small')]);
  const node = element('tr', element('td', button), ...cells.map((parts) => element('td', ...parts)));
  contextOf(emblem).scale(3, 3);
  drawEmblem(contextOf(emblem), first.name, [10, 10.5], 7.5, false);
  button.title = first.name;
  node.onclick = () => toggleRobot(first.name);
  return {
    node,
    show(/** @type {Robot} */ robot) {
      setText(link, linkOf(robot));
      link.classList.toggle('warning', isQuiet(robot));
      figuresOf(robot).forEach((texts, column) => texts.forEach((text, line) => setText(cells[column][line], text)));
      cells[1][1].classList.toggle('warning', robot.spoolFull);
      node.classList.toggle('selected', robot.name === state.robot);
      button.setAttribute('aria-pressed', `${robot.name === state.robot}`);
    },
  };
}

export function startRobots() {
  const [search, rows] = [typed('robot-search', HTMLInputElement), byId('robot-rows')];
  const showRows = keyedList(rows, (robot) => robot.name, makeRow);
  const show = () => {
    const all = state.status?.robots ?? [];
    const found = all.filter((robot) => robot.name.toLowerCase().includes(search.value.trim().toLowerCase()));
    showRows(found.sort((a, b) => Number(isQuiet(b)) - Number(isQuiet(a)) || byName(a.name, b.name)));
    search.hidden = all.length < SEARCH_FROM_ROBOTS && !search.value;
    setText(byId('robot-count'), state.status ? `${all.length}` : '');
    const nothing = all.length > 0 ? 'No robot has such a name.' : 'No robot has connected yet.';
    setText(byId('no-robots'), state.status && found.length === 0 ? nothing : '');
  };
  search.oninput = show;
  subscribe(['status', 'scene', 'robot'], show);
  subscribe(['robot'], () => rows.querySelector('.selected')?.scrollIntoView({ block: 'nearest' }));
}
