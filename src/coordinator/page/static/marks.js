// What is drawn over a map, from any camera: paths, loops and robots.

/** @import { Camera, Loop, Outcome, Pose, SiteMap } from './types.js' */
import { drawEmblem, emblemOf } from './emblems.js';
import { apply, matrixOf } from './geometry.js';

/** Steps of a path below this many pixels are not worth drawing. */
const LEAST_STEP = 3;
const LONGEST_LABEL = 24;
/** More robots than this are drawn smaller. */
export const CROWD = 30;
const DIMMED = 0.25;

/** As in the legend. @type {Record<Outcome, { colour: string, dashes: number[], width: number }>} */
const LOOP_PENS = {
  accepted: { colour: '#7c5cc4', dashes: [], width: 1.25 },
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
 * @param {boolean} [cased] With a white edge, to stand out from a coloured cloud.
 */
export function drawPaths(context, camera, map, width, selected = null, cased = false) {
  context.lineJoin = 'bevel';
  for (const { robot, path, breaks } of map.runs) {
    const starts = new Set(breaks);
    context.beginPath();
    /** @type {number[] | null} */
    let last = null;
    for (let index = 0; index < path.length; index += 1) {
      const at = camera.project(path[index]);
      if (starts.has(index)) last = null;
      if (at && last && index + 1 < path.length && Math.abs(at[0] - last[0]) + Math.abs(at[1] - last[1]) < LEAST_STEP)
        continue;
      if (at && last) context.lineTo(at[0], at[1]);
      else if (at) context.moveTo(at[0], at[1]);
      last = at;
    }
    context.globalAlpha = selected === null || selected === robot ? 1 : DIMMED;
    const lineWidth = selected === robot ? width + 1.5 : width;
    if (cased) Object.assign(context, { lineWidth: lineWidth + 1.5, strokeStyle: '#fff' }).stroke();
    Object.assign(context, { lineWidth, strokeStyle: emblemOf(robot).colour });
    context.stroke();
  }
  context.globalAlpha = 1;
}

/**
 * Dashes the paths of maps that stay apart into the site's, wherever they might lie.
 * @param {Context} context @param {Camera} camera @param {SiteMap[]} apart
 */
export function drawRivals(context, camera, apart) {
  context.save();
  context.setLineDash([4, 5]);
  for (const { rivals, runs } of apart) {
    for (const largestFromMap of rivals.map(matrixOf)) {
      for (const { robot, path } of runs) {
        context.beginPath();
        for (const at of path.map((place) => camera.project(apply(largestFromMap, place))))
          if (at) context.lineTo(at[0], at[1]);
        Object.assign(context, { lineWidth: 1.5, strokeStyle: emblemOf(robot).colour }).stroke();
      }
    }
  }
  context.restore();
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
 * Each robot's emblem with a fan for its heading, and as many names as find room.
 * @param {Context} context @param {Camera} camera @param {Marker[]} markers The first get their labels first.
 */
export function drawRobots(context, camera, markers) {
  const crowded = markers.length > CROWD;
  const radius = crowded ? 5 : 7;
  const placed = markers.flatMap((marker) => {
    const [at, ahead] = [camera.project(marker.pose), camera.project(apply(matrixOf(marker.pose), [0.1, 0, 0]))];
    return at && ahead ? { ...marker, at, heading: Math.atan2(ahead[1] - at[1], ahead[0] - at[0]) } : [];
  });
  const taken = placed.map(({ at: [x, y] }) => [x - radius, y - radius, 2 * radius, 2 * radius]);
  for (const { name, at, heading, quiet } of placed) {
    context.beginPath();
    context.moveTo(at[0], at[1]);
    context.arc(at[0], at[1], 3.6 * radius, heading - 0.5, heading + 0.5);
    Object.assign(context, { fillStyle: emblemOf(name).colour, globalAlpha: 0.45 });
    context.fill();
    context.globalAlpha = 1;
    drawEmblem(context, name, at, radius, quiet);
  }
  context.font = `600 12px ${getComputedStyle(context.canvas).fontFamily}`;
  context.textBaseline = 'middle';
  // In a crowd, labels keep their distance, or they would hide the map.
  const room = crowded ? 45 : 2;
  for (const [index, { name, at, heading }] of placed.entries()) {
    const text = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
    const [width, height] = [context.measureText(text).width + 12, 19];
    const [x, above, below] = [at[0] - width / 2, at[1] - 13 - height, at[1] + 13];
    const isFree = (/** @type {number} */ y) =>
      !taken.some(([left, top, w, h]) => x < left + w && left < x + width && y < top + h && top < y + height);
    const y = (Math.sin(heading) < 0 ? [below, above] : [above, below]).find((y) => index === 0 || isFree(y));
    if (y === undefined) continue;
    taken.push([x - room, y - room, width + 2 * room, height + 2 * room]);
    context.beginPath();
    context.roundRect(x, y, width, height, 5);
    const [edge, towards] = y === above ? [y + height, 5] : [y, -5];
    context.moveTo(at[0] - 4, edge);
    context.lineTo(at[0], edge + towards);
    context.lineTo(at[0] + 4, edge);
    context.fillStyle = '#18212fe6';
    context.fill();
    context.fillStyle = '#fff';
    context.fillText(text, x + 6, y + height / 2 + 0.5);
  }
}

/**
 * Spots that an operator has clicked: numbered, or the first with a line towards the second.
 * @param {Context} context @param {number[][]} spots @param {boolean} pointing
 */
export function drawSpots(context, spots, pointing) {
  context.save();
  Object.assign(context, { strokeStyle: '#c2410c', fillStyle: '#c2410c', lineWidth: 2.5, textBaseline: 'bottom' });
  context.font = `700 14px ${getComputedStyle(context.canvas).fontFamily}`;
  context.beginPath();
  if (pointing) for (const [x, y] of spots) context.lineTo(x, y);
  for (const [index, [x, y]] of spots.slice(0, pointing ? 1 : undefined).entries()) {
    context.moveTo(x + 8, y);
    context.arc(x, y, 8, 0, 2 * Math.PI);
    context.fillRect(x - 1.5, y - 1.5, 3, 3);
    if (!pointing) context.fillText(`${index + 1}`, x + 9, y - 5);
  }
  context.stroke();
  context.restore();
}
