// The map on show: which view of it, what is drawn over it, and what a gesture does.

/** @import { Camera, Frame, Point, SiteMap } from './types.js' */
import { painter } from './canvas.js';
import { drawChanges } from './changes.js';
import { byId, choice, setText, typed } from './dom.js';
import { FlatView } from './flat-view.js';
import { distanceToSegment } from './geometry.js';
import { listen, ZOOM_STEP } from './gestures.js';
import { levelFilter, onLevel } from './levels.js';
import { CROWD, drawLoops, drawPaths, drawRivals, drawRobots, drawSelectedLoop, endsOf } from './marks.js';
import { OrbitView } from './orbit-view.js';
import { markersOf } from './poses.js';
import { isQuiet } from './robots.js';
import {
  filteredLoops,
  frameOf,
  hasFrame,
  selectedLoop,
  selectLoop,
  shownMap,
  state,
  subscribe,
  toggleRobot,
  update,
} from './state.js';
import { drawDraft, useTool } from './tools.js';
import { sentence } from './words.js';

/** How near, in pixels, a tap must come. */
const REACH = 16;

const canvas = typed('map', HTMLCanvasElement);
const repaint = painter(canvas, draw);
const [flat, orbit] = [new FlatView(repaint), new OrbitView(repaint)];
let chosenView = 'orbit';
const showView = choice('views', (value) => {
  chosenView = value;
  if (value === 'orbit') update({ tool: '' });
  setFitting(true);
});
/** The view follows the growing map until the operator moves it. */
let fitting = true;
/** @type {Frame | null} */
let frame = null;
/** A place to bring into view with the next drawing. @type {Point | null | undefined} */
let sought;
/** The names of the quiet robots, as they were drawn. */
let quiet = new Set();

const view = () => (state.scene?.dimension === 3 && chosenView === 'orbit' && !state.tool ? orbit : flat);

/** @param {boolean} value */
function setFitting(value) {
  fitting = value;
  repaint();
}

/** The loops in the list are those on the map. */
const drawnLoops = () =>
  state.tab === 'loops' ? filteredLoops().filter((loop) => loop.outcome === state.outcome) : [];

/** The 2D view shows one storey. @param {SiteMap} map */
function shownMarkers(map) {
  const isOn = levelFilter(map);
  return markersOf(map).filter(({ pose }) => view() === orbit || isOn(pose));
}

/** @param {CanvasRenderingContext2D} context @param {number} width @param {number} height */
function draw(context, width, height) {
  const [map, { camera }, loop] = [shownMap(), view(), selectedLoop()];
  const orbiting = view() === orbit;
  byId('stage').classList.toggle('orbit', orbiting);
  byId('cloud').hidden = byId('cloud-controls').hidden = !orbiting;
  byId('scale').hidden = orbiting;
  byId('levels').hidden = orbiting || !map?.levels.length;
  byId('views').hidden = state.scene?.dimension !== 3;
  showView(orbiting ? 'orbit' : 'flat');
  if (!map) return;

  [camera.width, camera.height] = [width, height];
  if (!hasFrame(map, frame)) [frame, fitting] = [frameOf(map), true];
  if (sought && !fitting) {
    const [x, y] = camera.project(sought) ?? [-1, -1];
    if (x < 0 || y < 0 || x > width || y > height) camera.centreOn(sought);
  }
  sought = null;
  byId('fit').setAttribute('aria-pressed', `${fitting}`);
  setText(byId('map-fault'), sentence(view().draw(context, map, fitting)));
  if (map === state.scene?.maps[0]) drawRivals(context, camera, state.scene.maps.slice(1));
  drawPaths(context, camera, orbiting ? map : onLevel(map), map.runs.length > CROWD ? 1 : 2, state.robot, orbiting);
  drawChanges(context, camera, map);
  drawLoops(context, camera, map, loop ? [] : drawnLoops(), orbiting);
  if (loop && state.tab === 'loops') drawSelectedLoop(context, endsOf(loop, camera, map));
  if (state.tool) drawDraft(context, flat.camera, onLevel(map));
  drawRobots(context, camera, shownMarkers(map));
}

/** Selects the nearest robot or drawn loop. @param {number} x @param {number} y */
function tap(x, y) {
  const [map, { camera }] = [shownMap(), view()];
  if (!map) return;
  if (state.tool) return useTool(onLevel(map), flat.camera.spotAt(x, y), REACH / flat.camera.scale);
  let [least, act] = [REACH, () => update({ robot: null, loop: null })];
  /** @param {number[][]} ends @param {() => void} action */
  const offer = (ends, action) => {
    const distance = ends.length > 0 ? distanceToSegment([x, y], ends[0], ends[ends.length - 1]) : Infinity;
    if (distance < least) [least, act] = [distance, action];
  };
  for (const { name, pose } of shownMarkers(map)) {
    offer(
      [camera.project(pose)].filter((at) => at !== null),
      () => toggleRobot(name),
    );
  }
  for (const loop of selectedLoop() ? [] : drawnLoops()) offer(endsOf(loop, camera, map), () => selectLoop(loop));
  act();
}

/** @param {Point | null | undefined} place */
function seek(place) {
  sought = place;
  repaint();
}

export function startStage() {
  /** @type {Camera['zoom']} */
  const zoom = (factor, x, y) => {
    view().camera.zoom(factor, x, y);
    setFitting(false);
  };
  /** @type {Camera['drag']} */
  const drag = (dx, dy, sideways) => {
    view().camera.drag(dx, dy, sideways);
    setFitting(false);
  };
  listen(canvas, { drag, zoom, tap });
  for (const kind of /** @type {const} */ (['pointermove', 'pointerdown'])) {
    canvas.addEventListener(kind, ({ offsetX, offsetY }) => {
      const [x, y] = flat.camera.spotAt(offsetX, offsetY);
      setText(byId('cursor'), `x ${x.toFixed(2)} m, y ${y.toFixed(2)} m`);
    });
  }
  byId('zoom-in').onclick = () => zoom(ZOOM_STEP, canvas.clientWidth / 2, canvas.clientHeight / 2);
  byId('zoom-out').onclick = () => zoom(1 / ZOOM_STEP, canvas.clientWidth / 2, canvas.clientHeight / 2);
  byId('fit').onclick = () => setFitting(true);

  subscribe(['scene', 'run', 'tab', 'outcome', 'betweenRobots', 'changes', 'said', 'level', 'drafts'], repaint);
  subscribe(['robot'], () =>
    seek(state.said.get(state.robot ?? '')?.pose ?? state.scene?.latest.get(state.robot ?? '')?.run.pose),
  );
  subscribe(['loop'], () => seek(selectedLoop()?.ends.find((end) => end.map === shownMap())?.place));
  subscribe(['status'], () => {
    const names = state.status?.robots.filter(isQuiet).map((robot) => robot.name) ?? [];
    if (names.length !== quiet.size || names.some((name) => !quiet.has(name))) repaint();
    quiet = new Set(names);
  });
}
