// What has come and gone in the map on show. It is fetched when the operator asks, since it takes a drawing of the map.

/** @import { Camera, Change, SiteMap } from './types.js' */
import { getJson, messageOf } from './api.js';
import { byId, setText } from './dom.js';
import { frameOf, hasFrame, shownMap, state, subscribe, update } from './state.js';
import { count } from './words.js';

const PATIENCE_MS = 10 * 60_000;
/** As in the legend. */
const COLOURS = { came: '#009e73', went: '#d55e00' };
const LEAST_PIXELS = 6;

/**
 * The rectangle round a change on the screen: left, top, width and height.
 * @param {Change} change
 * @param {Camera} camera
 */
function rectangleOf({ min, max }, camera) {
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((corner) =>
    camera.project([0, 1, 2].map((axis) => ((corner >> axis) & 1 ? max : min)[axis])),
  );
  const seen = corners.filter((at) => at !== null);
  if (seen.length < corners.length) return null;
  const [[left, width], [top, height]] = [0, 1].map((axis) => {
    const [low, high] = [Math.min(...seen.map((at) => at[axis])), Math.max(...seen.map((at) => at[axis]))];
    const size = Math.max(high - low, LEAST_PIXELS);
    return [(low + high - size) / 2, size];
  });
  return [left, top, width, height];
}

/** @param {CanvasRenderingContext2D} context @param {Camera} camera @param {SiteMap} map */
export function drawChanges(context, camera, map) {
  if (!state.changes || !hasFrame(map, state.changes.frame)) return;
  context.save();
  for (const change of state.changes.list) {
    const rectangle = rectangleOf(change, camera);
    if (!rectangle) continue;
    const [colour, [left, top, width, height]] = [COLOURS[change.kind], rectangle];
    Object.assign(context, { fillStyle: `${colour}40`, strokeStyle: colour, lineWidth: 2 });
    context.setLineDash(change.kind === 'went' ? [4, 3] : []);
    context.fillRect(left, top, width, height);
    context.strokeRect(left, top, width, height);
  }
  context.restore();
}

async function toggle() {
  const map = shownMap();
  const shown = state.changes;
  if (shown || !map) return update({ changes: null });
  const asked = { frame: frameOf(map), list: /** @type {Change[]} */ ([]), note: 'Looking for changes…' };
  update({ changes: asked });
  const answer = await getJson(`maps/${map.id}/changes`, PATIENCE_MS).then(
    (/** @type {Change[]} */ list) => {
      const came = list.filter(({ kind }) => kind === 'came').length;
      const found = `${count(came, 'thing')} came (green) and ${list.length - came} went (dashed orange)`;
      return {
        list,
        note: `${list.length > 0 ? found : 'Nothing has changed'}, as of ${new Date().toLocaleTimeString()}.`,
      };
    },
    (error) => ({ note: `Cannot show changes: ${messageOf(error)}.` }),
  );
  if (state.changes === asked) update({ changes: { ...asked, ...answer } });
}

export function startChanges() {
  byId('show-changes').onclick = toggle;
  subscribe(['scene', 'run'], () => {
    if (state.changes && !hasFrame(shownMap(), state.changes.frame)) update({ changes: null });
  });
  subscribe(['changes'], () => {
    byId('show-changes').setAttribute('aria-pressed', `${state.changes !== null}`);
    setText(byId('map-changes'), state.changes?.note ?? '');
  });
}
