// The robot list, with those that have gone quiet on top.

/** @import { Robot } from './types.js' */
import { contextOf } from './canvas.js';
import { byId, element, keyedList, setText, typed } from './dom.js';
import { drawEmblem } from './emblems.js';
import { state, subscribe, toggleRobot } from './state.js';
import { angle, byName, bytes, count, duration, length, sentence } from './words.js';

/** Agents speak each second, and a dead radio link can look open for much longer. */
const QUIET_SECONDS = 5;
const SEARCH_FROM_ROBOTS = 12;
const LISTED_RUNS = 10;

/** @param {Robot} robot */
export const isQuiet = (robot) => !robot.connected || (robot.silentSeconds ?? 0) >= QUIET_SECONDS;

/** @param {Robot} robot */
function linkOf(robot) {
  const said = isQuiet(robot) ? undefined : state.said.get(robot.name);
  if (said && said.state !== 'in_map') return `Connected, ${said.state}`;
  if (said) return said.level === null ? 'Connected' : `Connected, level ${said.level}`;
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

/** A line for each of a robot's runs, the latest first, after what it says of its pose. @param {string} name */
function runsOf(name) {
  const own = (state.scene?.maps ?? []).flatMap(({ runs, apartBecause }) =>
    runs.filter(({ robot }) => robot === name).map((run) => ({ ...run, apartBecause })),
  );
  const lines = own
    .sort((a, b) => b.ordinal - a.ordinal)
    .map(
      ({ ordinal, scans, apartBecause }) => `Run ${ordinal}: ${count(scans, 'scan')}${apartBecause ? ', apart' : ''}`,
    );
  const more = lines.length - LISTED_RUNS;
  const reason = sentence(state.said.get(name)?.reason ?? '');
  return [
    ...(reason ? [reason] : []),
    ...lines.slice(0, LISTED_RUNS),
    ...(more > 0 ? [`and ${more} earlier`] : []),
  ].join('\n');
}

/** @param {Robot} first */
function makeRow(first) {
  const [emblem, link] = [Object.assign(element('canvas'), { width: 60, height: 60 }), element('small')];
  const button = element('button', emblem, element('span', element('b', first.name), link));
  const cells = figuresOf(first).map(() => [element('span'), element('small')]);
  const runs = Object.assign(element('small'), { className: 'runs' });
  const node = element('tr', element('td', button, runs), ...cells.map((parts) => element('td', ...parts)));
  contextOf(emblem).scale(3, 3);
  drawEmblem(contextOf(emblem), first.name, [10, 10.5], 7.5, false);
  button.title = first.name;
  node.onclick = () => toggleRobot(first.name);
  return {
    node,
    show(/** @type {Robot} */ robot) {
      setText(link, linkOf(robot));
      setText(runs, robot.name === state.robot ? runsOf(robot.name) : '');
      link.classList.toggle('warning', isQuiet(robot) || state.said.get(robot.name)?.state === 'lost');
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
    const { storeBytes = 0, storedBytesLastDay = 0 } = state.status ?? {};
    const store = `Store: ${bytes(storeBytes)}. Stored in the last day: ${bytes(storedBytesLastDay)}.`;
    setText(byId('store'), all.length > 0 ? store : '');
    const nothing = all.length > 0 ? 'No robot has such a name.' : 'No robot has connected yet.';
    setText(byId('no-robots'), state.status && found.length === 0 ? nothing : '');
  };
  search.oninput = show;
  subscribe(['status', 'scene', 'robot'], show);
  subscribe(['robot'], () => rows.querySelector('.selected')?.scrollIntoView({ block: 'nearest' }));
}
