// The selected loop: its overlay, its scores, and the operator's word on it.

/** @import { Loop, LoopDetail } from './types.js' */
import { call, faultOf, getJson, getPoints, messageOf } from './api.js';
import { byId, element, setText, typed } from './dom.js';
import { poll } from './feed.js';
import { LoopOverlay } from './loop-overlay.js';
import { selectedLoop, state, subscribe, update } from './state.js';
import { angle, capitalised, length, percent, sentence, submapName } from './words.js';

const OVERLAY_POINTS = 80_000;
const ORIGINS = { descriptor: 'Likeness', nearness: 'Nearness in the map', agent: 'A robot', operator: 'An operator' };
const IN_USE = {
  accepted: 'This loop shapes the map.',
  recalled: 'Rejected at first, then verified from the optimised poses. It shapes the map.',
};

const overlay = new LoopOverlay(typed('overlay', HTMLCanvasElement));
const [accept, reject, undo] = ['accept', 'reject', 'undo'].map((id) => typed(id, HTMLButtonElement));
/** What has come so far of the selected loop. Answers about an earlier one go to an object that is not shown. */
let held = blank();

function blank() {
  const detail = /** @type {LoopDetail | null} */ (null);
  return { detail, points: /** @type {Float32Array[] | null} */ (null), fault: '', sending: false, asks: 0 };
}

/** Scores that were not measured are zero, and left out. @param {LoopDetail} detail */
function scoreRows({ scores: { overlap, fitness, conflict, inliers, similarity }, origin, misfit }) {
  const rows = [
    ['Walls that coincide', percent(overlap ?? 0)],
    ['Gap between matched surfaces', fitness ? length(fitness) : ''],
    ['Walls in the other’s free space', overlap || conflict ? percent(conflict ?? 0) : ''],
    ['Disagreement with the map', misfit ? `${length(misfit.metres)}, ${angle(misfit.radians)}` : ''],
    ['Matched points', inliers ? inliers.toLocaleString('en') : ''],
    ['Likeness', similarity ? similarity.toFixed(2) : ''],
    ['Proposed by', ORIGINS[origin]],
  ];
  return rows
    .filter(([, value]) => value)
    .map(([name, value]) => element('div', element('dt', name), element('dd', value)));
}

/** @param {Loop} loop */
function decisionText(loop) {
  const decision = held.detail?.decision;
  if (state.status?.caller.role !== 'operator') return 'Only an operator can accept or reject a loop.';
  if (!decision) return '';
  const made = `Decision ${decision.number}: ${decision.accepted ? 'accepted' : 'rejected'}`;
  const pending = decision.accepted === (loop.outcome === 'rejected') ? ' The map has not followed yet.' : '';
  return `${made}${decision.author ? ` by ${decision.author}` : ''}.${pending}`;
}

function show() {
  const [loop, decision] = [selectedLoop(), held.detail?.decision];
  if (!loop) return;
  const rejected = loop.outcome === 'rejected';
  setText(byId('loop-id'), loop.id);
  setText(byId('loop-outcome'), capitalised(loop.outcome));
  byId('loop-outcome').classList.toggle('warning', rejected);
  setText(
    byId('loop-reason'),
    loop.outcome === 'rejected' ? sentence(`not in use: ${loop.reason}`) : IN_USE[loop.outcome],
  );
  setText(byId('first-submap'), submapName(loop.ends[0]));
  setText(byId('second-submap'), submapName(loop.ends[1]));
  setText(byId('decision'), decisionText(loop));
  setText(byId('loop-fault'), sentence(held.fault));
  byId('verdicts').hidden = state.status?.caller.role !== 'operator';
  const busy = held.sending || !held.detail || state.link !== 'live';
  accept.disabled = busy || decision?.accepted === true;
  reject.disabled = busy || decision?.accepted === false;
  undo.disabled = busy || !decision;
}

async function load() {
  const [loop, mine, dimension] = [selectedLoop(), held, state.scene?.dimension ?? 2];
  if (!loop) return;
  const ask = ++mine.asks;
  try {
    /** @type {LoopDetail} */
    const detail = await getJson(`loops/${loop.id}`);
    if (mine !== held || ask !== mine.asks) return;
    mine.detail = detail;
    byId('scores').replaceChildren(...scoreRows(detail));
    show();
    mine.points ??= await Promise.all(
      loop.ends.map(({ run, sequence }) => getPoints(run.id, sequence, OVERLAY_POINTS)),
    );
    if (mine === held) overlay.show(mine.points, detail.levelFromSubmaps, dimension);
  } catch (error) {
    mine.fault = faultOf(error);
    show();
  }
}

/** @param {string} path */
async function send(path) {
  const mine = Object.assign(held, { sending: true, fault: '' });
  show();
  try {
    await call(path, { method: 'POST' });
    await load();
  } catch (error) {
    mine.fault = `that failed: ${messageOf(error)}`;
  }
  mine.sending = false;
  show();
  poll();
}

export function startLoopDetail() {
  accept.onclick = () => send(`loops/${state.loop}/accept`);
  reject.onclick = () => send(`loops/${state.loop}/reject`);
  undo.onclick = () => send(`decisions/${held.detail?.decision?.number}/undo`);
  byId('close-loop').onclick = () => update({ loop: null });
  subscribe(['loop'], () => {
    held = blank();
    overlay.clear();
    byId('scores').replaceChildren();
  });
  subscribe(['loop', 'scene', 'status', 'link'], show);
  subscribe(['loop', 'scene'], load);
}
