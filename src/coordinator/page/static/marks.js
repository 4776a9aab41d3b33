// What is drawn over a map, from any camera: paths, loops and robots.

/** @import { Camera, Loop, Outcome, Pose, SiteMap } from './types.js' */
import { drawEmblem, emblemOf } from './emblems.js';
import { apply, matrixOf } from './geometry.js';

/** Steps of a path below this many pixels are not worth drawing. */
const LEAST_STEP = 3;
const LONGEST_LABEL = 24;
const DIMMED = 0.25;

/** As in the legend. @type {Record<Outcome, { colour: string, dashes: number[], width: number }>} */
const LOOP_PENS = {
  accepted: { colour: '#475569', dashes: [], width: 1.25 },
  recalled: { colour: '#0072b2', dashes: [2, 3], width: 2 },
  rejected: { colour: '#c2410c', dashes: [6, 4], width: 1.25 },
};

/** @typedef {CanvasRenderingContext2D} Context */
/** @typedef {{ name: string, pose: Pose, quiet: boolean }} Marker */

/**
 * @param {Context} context
 * @param {Camera} camera
 * @param {SiteMap} map
 * @param {number} width
 * @param {string | null} [selected]
 */
export function drawPaths(context, camera, map, width, selected = null) {
  context.lineJoin = 'bevel';
  for (const { robot, path } of map.runs) {
    context.beginPath();
    /** @type {number[] | null} */
    let last = null;
    for (let index = 0; index < path.length; index += 1) {
      const at = camera.project(path[index]);
      if (at && last && index + 1 < path.length && Math.abs(at[0] - last[0]) + Math.abs(at[1] - last[1]) < LEAST_STEP)
        continue;
      if (at && last) context.lineTo(at[0], at[1]);
      else if (at) context.moveTo(at[0], at[1]);
      last = at;
    }
    context.globalAlpha = selected === null || selected === robot ? 1 : DIMMED;
    context.lineWidth = selected === robot ? width + 1.5 : width;
    context.strokeStyle = emblemOf(robot).colour;
    context.stroke();
  }
  context.globalAlpha = 1;
}

/**
 * A loop's ends on the screen. One that lies in another map is left out.
 * @param {Loop} loop
 * @param {Camera} camera
 * @param {SiteMap} map
 */
export function endsOf(loop, camera, map) {
  return loop.ends
    .filter((end) => end.map === map)
    .map((end) => camera.project(end.place))
    .filter((at) => at !== null);
}

/**
 * @param {Context} context
 * @param {Camera} camera
 * @param {SiteMap} map
 * @param {Loop[]} loops All of one outcome.
 * @param {boolean} dark
 */
export function drawLoops(context, camera, map, loops, dark) {
  if (loops.length === 0) return;
  const pen = LOOP_PENS[loops[0].outcome];
  const colour = dark ? '#e2e8f0' : pen.colour;
  context.save();
  Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: pen.width });
  context.setLineDash(pen.dashes);
  // Many short strokes are far quicker to draw than one path that crosses itself all over.
  for (const loop of loops) {
    const ends = endsOf(loop, camera, map);
    context.beginPath();
    for (const [x, y] of ends) {
      context.lineTo(x, y);
      context.fillRect(x - 2, y - 2, 4, 4);
    }
    context.stroke();
  }
  context.restore();
}

/** @param {Context} context @param {number[][]} ends */
export function drawSelectedLoop(context, ends) {
  for (const [colour, width] of /** @type {const} */ ([
    ['#fff', 8],
    ['#18212f', 3],
  ])) {
    [context.strokeStyle, context.lineWidth] = [colour, width];
    context.beginPath();
    for (const [x, y] of ends) context.lineTo(x, y);
    for (const [x, y] of ends) {
      context.moveTo(x + 9, y);
      context.arc(x, y, 9, 0, 2 * Math.PI);
    }
    context.stroke();
  }
}

/**
 * Each robot's emblem with an arrowhead for its heading, and as many names as find room.
 * @param {Context} context @param {Camera} camera @param {Marker[]} markers The first get their labels first.
 */
export function drawRobots(context, camera, markers) {
  const radius = markers.length > 30 ? 5 : 7;
  const placed = markers.flatMap((marker) => {
    const [at, ahead] = [camera.project(marker.pose), camera.project(apply(matrixOf(marker.pose), [0.1, 0, 0]))];
    return at && ahead ? { ...marker, at, heading: Math.atan2(ahead[1] - at[1], ahead[0] - at[0]) } : [];
  });
  const taken = placed.map(({ at: [x, y] }) => [x - radius, y - radius, 2 * radius, 2 * radius]);
  for (const { name, at, heading, quiet } of placed) {
    context.beginPath();
    for (const [turn, reach] of [
      [0, 2.7],
      [0.45, 1.65],
      [-0.45, 1.65],
    ]) {
      context.lineTo(
        at[0] + radius * reach * Math.cos(heading + turn),
        at[1] + radius * reach * Math.sin(heading + turn),
      );
    }
    context.closePath();
    Object.assign(context, { fillStyle: emblemOf(name).colour, strokeStyle: '#fff', lineWidth: 2 });
    context.stroke();
    context.fill();
    drawEmblem(context, name, at, radius, quiet);
  }
  context.font = `600 12px ${getComputedStyle(context.canvas).fontFamily}`;
  context.textBaseline = 'middle';
  for (const { name, at, heading } of placed) drawLabel(context, name, at, Math.sin(heading) < -0.5, taken);
}

/**
 * @param {Context} context
 * @param {string} name
 * @param {number[]} at
 * @param {boolean} below
 * @param {number[][]} taken Boxes, which it adds to.
 */
function drawLabel(context, name, at, below, taken) {
  const text = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
  const [width, height] = [context.measureText(text).width + 12, 19];
  const [x, y] = [at[0] - width / 2, below ? at[1] + 13 : at[1] - 13 - height];
  if (taken.some(([left, top, w, h]) => x < left + w && left < x + width && y < top + h && top < y + height)) return;
  // Labels keep their distance, so that a crowd of them does not hide the map.
  taken.push([x - 30, y - 20, width + 60, height + 40]);
  context.beginPath();
  context.roundRect(x, y, width, height, 5);
  context.fillStyle = '#18212fe6';
  context.fill();
  context.fillStyle = '#fff';
  context.fillText(text, x + 6, y + height / 2 + 0.5);
}
