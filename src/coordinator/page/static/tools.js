// An operator's decisions by clicking: hint, separate, remove and pin. Nothing is sent before Apply, save the
// choice of a possible place.

/** @import { FlatCamera } from './flat-camera.js' */
/** @import { Frame, Point, Pose, Run, SiteMap } from './types.js' */
import { call, messageOf } from './api.js';
import { byId, choice, element, keyedList, setText, typed } from './dom.js';
import { poll } from './feed.js';
import { apply as moved, distanceToSegment, matrixOf } from './geometry.js';
import { drawPaths, drawSpots } from './marks.js';
import { frameOf, hasFrame, shownMap, state, subscribe, update } from './state.js';
import { runName, sentence } from './words.js';

const RUNS_NEEDED = { '': 0, hint: 1, separate: 2, remove: 1, pin: 0 };

const blank = () => ({
  /** @type {Run[]} */
  runs: [],
  /** @type {Point[]} */
  spots: [],
  /** That of the spots. @type {Frame | null} */
  frame: null,
  /** What was last sent, and under which id. Sending it again stores nothing twice. */
  sent: { asked: '', id: '' },
  sending: false,
  outcome: '',
  fault: '',
  /** The decision that can be undone. */
  number: 0,
});
let draft = blank();

const changed = () => update({ drafts: state.drafts + 1 });

/** @param {Partial<typeof draft>} [left] */
function reset(left) {
  draft = { ...blank(), ...left };
  byId('control-points').replaceChildren();
  changed();
}

/** @param {Run} run */
function pick(run) {
  if (draft.runs.length === RUNS_NEEDED[state.tool] || draft.runs.some(({ id }) => id === run.id)) return;
  reset({ runs: [...draft.runs, run] });
  // A hint says where the robot is in the site's map.
  if (state.tool === 'hint') update({ run: null });
}

/** @param {number} number @param {Point} spot */
function addRow(number, [x, y]) {
  const input = (/** @type {string} */ axis) =>
    Object.assign(element('input'), {
      type: 'number',
      step: 'any',
      placeholder: axis,
      ariaLabel: `${axis} of point ${number}`,
      oninput: changed,
    });
  const row = element('li', `${x.toFixed(2)}, ${y.toFixed(2)} →`, input('x'), input('y'));
  byId('control-points').append(row);
  row.querySelector('input')?.focus();
}

/** Whether its robot says where it is on this run. @param {Run} run */
const isLive = ({ id, robot }) =>
  state.said.get(robot)?.run === id && state.status?.robots.some(({ name, connected }) => name === robot && connected);

/** @param {object} asked */
function request(asked) {
  if (draft.sent.asked !== JSON.stringify(asked))
    draft.sent = { asked: JSON.stringify(asked), id: crypto.getRandomValues(new Uint32Array(4)).join('-') };
  return { id: draft.sent.id, asked };
}

/** What is to be sent, or the next step. @returns {object | string} */
function decision() {
  const { runs, spots, frame } = draft;
  const names = runs.map(runName);
  if (runs.length < RUNS_NEEDED[state.tool]) {
    const which =
      state.tool === 'hint' ? 'the robot to place' : names[0] ? `the run to part from ${names[0]}` : 'a run';
    return `Click ${which}: on its path, or in the list.`;
  }
  if (state.tool === 'separate') return { separate: runs.map(({ id }) => id) };
  if (state.tool === 'remove') return { remove: runs[0].id };
  if (state.tool === 'hint') {
    const [where, faces] = isLive(runs[0]) ? ['is now', 'faces'] : ['took its last stored scan', 'faced'];
    if (spots.length < 2)
      return spots.length === 0 ? `Click where ${names[0]} ${where}.` : `Click a spot that it ${faces}.`;
    return {
      hint: {
        run: runs[0].id,
        frame,
        place: spots[0],
        yaw: Math.atan2(spots[1][1] - spots[0][1], spots[1][0] - spots[0][0]),
      },
    };
  }
  const given = [...byId('control-points').children].map((row) =>
    [...row.querySelectorAll('input')].map((input) => input.valueAsNumber),
  );
  if (spots.length < 2 || given.flat().some(Number.isNaN))
    return 'Click two or more spots, and type their coordinates in metres.';
  return { pin: { frame, points: spots.map((spot, index) => [spot, given[index]]) } };
}

function question() {
  const names = draft.runs.map(runName);
  return {
    '': '',
    hint: `Search for ${names[0]} there?`,
    separate: `Use no loop between ${names.join(' and ')}?`,
    remove: `Leave ${names[0]} out of all maps?`,
    pin: 'Give the map this frame? Robots that are driving follow it within seconds.',
  }[state.tool];
}

/** @param {string} path @param {object} [body] */
async function send(path, body) {
  Object.assign(draft, { sending: true, fault: '' });
  changed();
  try {
    const response = await call(path, { method: 'POST', body: JSON.stringify(body) });
    const { number = 0, description = '' } = body ? await response.json() : {};
    reset({
      number,
      outcome: body ? `stored decision ${number}: ${description}` : `decision ${draft.number} is undone`,
    });
  } catch (error) {
    Object.assign(draft, { sending: false, fault: messageOf(error) });
    changed();
  }
  poll();
}

/** @typedef {{ number: number, map: string, frame: Frame, place: Pose, end: number[], busy: boolean }} Offer */

/** Where the run that is to be placed might be, the likeliest first. @param {boolean} busy @returns {Offer[]} */
function offers(busy) {
  const [site, ...apart] = state.scene?.maps ?? [];
  const picked = state.tool === 'hint' && draft.spots.length === 0 ? draft.runs[0] : undefined;
  const map = apart.filter(({ runs }) => runs.some(({ id }) => id === picked?.id)).at(-1);
  const end = map?.runs.find(({ id }) => id === picked?.id)?.path.at(-1);
  if (!map || !end) return [];
  return map.rivals.map((place, number) => ({
    number,
    map: map.id,
    frame: frameOf(site),
    place,
    end: moved(matrixOf(place), end),
    busy,
  }));
}

function offerButton() {
  const node = element('button');
  const show = (/** @type {Offer} */ { map, frame, place, end, busy }) => {
    setText(node, `It is at ${end[0].toFixed(1)}, ${end[1].toFixed(1)}`);
    node.disabled = busy;
    node.onclick = () => send('decisions', request({ choose: { map, frame, place } }));
  };
  return { node, show };
}

/**
 * Takes a click in the 2D view.
 * @param {SiteMap} map With the paths that are on show. @param {Point} spot @param {number} reach Metres.
 */
export function useTool(map, spot, reach) {
  let [least, nearest, height] = [Infinity, map.runs[0], 0];
  for (const run of map.runs) {
    const starts = new Set(run.breaks);
    run.path.forEach((place, index) => {
      const distance = distanceToSegment(spot, starts.has(index) ? place : (run.path[index - 1] ?? place), place);
      if (distance < least) [least, nearest, height] = [distance, run, place[2]];
    });
  }
  if (draft.runs.length < RUNS_NEEDED[state.tool]) return least < reach ? pick(nearest) : undefined;
  if (state.tool !== 'hint' && state.tool !== 'pin') return;
  if (!hasFrame(map, draft.frame) || (state.tool === 'hint' && draft.spots.length === 2))
    reset({ runs: draft.runs, frame: frameOf(map) });
  draft.spots.push([spot[0], spot[1], height]);
  if (state.tool === 'pin') addRow(draft.spots.length, spot);
  changed();
}

/** @param {CanvasRenderingContext2D} context @param {FlatCamera} camera @param {SiteMap} map */
export function drawDraft(context, camera, map) {
  const runs = map.runs.filter((run) => draft.runs.some(({ id }) => id === run.id));
  drawPaths(context, camera, { ...map, runs }, 6, null, true);
  if (hasFrame(map, draft.frame))
    drawSpots(
      context,
      draft.spots.map((spot) => camera.project(spot)),
      state.tool === 'hint',
    );
}

export function startTools() {
  const [apply, undo] = [typed('apply', HTMLButtonElement), typed('undo-tool', HTMLButtonElement)];
  const showTool = choice('tool-choice', (value) => {
    update({ tool: value === state.tool ? '' : /** @type {typeof state.tool} */ (value), robot: null });
  });
  const showOffers = keyedList(byId('possible-places'), (/** @type {Offer} */ { number }) => `${number}`, offerButton);
  apply.onclick = () => send('decisions', request(Object(decision())));
  undo.onclick = () => send(`decisions/${draft.number}/undo`);
  byId('clear').onclick = () => reset();
  subscribe(['tool'], () => reset());
  subscribe(['robot'], () => {
    const run = state.scene?.latest.get(state.robot ?? '')?.run;
    if (!run || !state.tool) return;
    // A name stands for the robot's latest run, and never slips to an older one.
    if (state.status?.robots.some(({ lastStoredRun }) => lastStoredRun === run.id)) return pick(run);
    draft.fault = `the latest run of ${run.robot} is in no map; click the path of an earlier one`;
    changed();
  });
  subscribe(['scene'], () => {
    if (draft.frame && !draft.sending && !state.scene?.maps.some((map) => hasFrame(map, draft.frame)))
      reset({ runs: draft.runs, fault: "the map's frame has changed, so the spots are cleared" });
  });
  subscribe(['drafts', 'status', 'link', 'scene', 'said'], () => {
    const [next, busy] = [decision(), draft.sending || state.link !== 'live'];
    byId('operate').hidden = state.status?.caller.role !== 'operator' || !shownMap();
    byId('tool').hidden = !state.tool;
    byId('map').classList.toggle('aiming', state.tool !== '');
    showTool(state.tool);
    showOffers(offers(busy));
    setText(byId('tool-step'), typeof next === 'string' ? next : question());
    setText(byId('tool-outcome'), sentence(draft.outcome));
    setText(byId('tool-fault'), sentence(draft.fault).replace(/\?\.$/, '?'));
    apply.disabled = busy || typeof next === 'string';
    [undo.hidden, undo.disabled] = [draft.number === 0, busy];
  });
}
