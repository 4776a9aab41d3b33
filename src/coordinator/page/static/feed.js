// Keeps the state up to date by polling, which needs no recovery of its own after a lost link.

/** @import { PlacedRun, Scene, SentScene, Status } from './types.js' */
import { CallError, getJson, messageOf } from './api.js';
import { enrol } from './emblems.js';
import { state, update } from './state.js';

const PERIOD_MS = 1000;
const STATUS_PATIENCE_MS = 8000;

let timer = 0;
let polls = 0;
let fetchingScene = false;
/** Another site may come up at this address with the same revision, so a failure forgets it. */
let revision = NaN;
let sceneFault = '';

/** Asks now, and then each second. */
export async function poll() {
  clearTimeout(timer);
  const turn = ++polls;
  /** @type {Partial<typeof state>} */
  let changes;
  try {
    /** @type {Status} */
    const status = await getJson('status', STATUS_PATIENCE_MS);
    enrol(status.robots.map((robot) => robot.name));
    changes = { status, link: sceneFault ? 'refused' : 'live', fault: sceneFault, heardAt: Date.now() };
  } catch (error) {
    [revision, sceneFault] = [NaN, ''];
    changes = failure(error);
  }
  if (turn !== polls) return;
  if (changes.link !== 'locked') timer = setTimeout(poll, PERIOD_MS);
  if (changes.status && changes.status.revision !== revision && !document.hidden) fetchScene();
  update(changes);
}

/** @param {unknown} error @returns {Partial<typeof state>} */
function failure(error) {
  const status = error instanceof CallError ? error.status : 0;
  if (status === 401) return { link: 'locked', fault: '', status: null, scene: null, loop: null };
  return { link: status === 0 ? 'lost' : 'refused', fault: messageOf(error) };
}

async function fetchScene() {
  if (fetchingScene) return;
  fetchingScene = true;
  try {
    const scene = linked(await getJson('scene'));
    [revision, sceneFault] = [scene.revision, ''];
    if (state.link !== 'locked') update({ scene });
  } catch (error) {
    sceneFault = messageOf(error);
  }
  fetchingScene = false;
}

/** Points each loop at its runs, and finds each robot's latest run. @param {SentScene} sent @returns {Scene} */
function linked(sent) {
  const runs = sent.maps.flatMap((map) => map.runs.map((run) => ({ map, run })));
  /** @type {Map<string, PlacedRun>} */
  const latest = new Map();
  for (const placed of runs) {
    const known = latest.get(placed.run.robot);
    if (!known || known.run.ordinal < placed.run.ordinal) latest.set(placed.run.robot, placed);
  }
  const loops = sent.loops.map((loop) => ({
    ...loop,
    ends: loop.ends.map(([run, sequence, place]) => ({ ...runs[run], sequence, place })),
  }));
  return { ...sent, loops, latest };
}
