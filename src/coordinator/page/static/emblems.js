// Each robot's colour and shape. The shape and a label tell robots apart where colour cannot.

import { byName } from './words.js';

/** Okabe and Ito's colours, which colour-blind readers can tell apart, less the yellow and the black. */
const PALETTE = [0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9];
const GOLDEN_DEGREES = 137.508;
/** Corners and the turn of the first: a disc, a square, a diamond, a triangle and a pentagon. */
const SHAPES = [
  [24, 0, 0.95],
  [4, Math.PI / 4, 1.2],
  [4, 0, 1.2],
  [3, 0, 1.3],
  [5, 0, 1.1],
];

/** @typedef {{ rgb: number[], colour: string, shape: number[] }} Emblem */

/** @type {Map<string, Emblem>} */
const emblems = new Map();

/** Gives newcomers their emblems in the order of their names. No robot's ever changes. @param {string[]} names */
export function enrol(names) {
  names
    .filter((name) => !emblems.has(name))
    .sort(byName)
    .forEach(emblemOf);
}

/** @param {string} name @returns {Emblem} */
export function emblemOf(name) {
  const known = emblems.get(name);
  if (known) return known;
  const index = emblems.size;
  const rgb = index < PALETTE.length ? [16, 8, 0].map((shift) => (PALETTE[index] >> shift) & 255) : spread(index);
  const emblem = { rgb, colour: `rgb(${rgb.join(' ')})`, shape: SHAPES[index % SHAPES.length] };
  emblems.set(name, emblem);
  return emblem;
}

/** Hues that never repeat, at three lightnesses. @param {number} index */
function spread(index) {
  const [hue, lightness] = [index * GOLDEN_DEGREES, [0.52, 0.36, 0.44][index % 3]];
  const reach = 0.68 * Math.min(lightness, 1 - lightness);
  return [0, 8, 4].map((offset) => {
    const turn = (offset + hue / 30) % 12;
    return Math.round(255 * (lightness - reach * Math.max(-1, Math.min(turn - 3, 9 - turn, 1))));
  });
}

/**
 * @param {CanvasRenderingContext2D} context @param {string} name
 * @param {number[]} centre @param {number} radius @param {boolean} hollow For a robot that has gone quiet.
 */
export function drawEmblem(context, name, [x, y], radius, hollow) {
  const {
    colour,
    shape: [corners, firstTurn, size],
  } = emblemOf(name);
  context.beginPath();
  for (let corner = 0; corner < corners; corner += 1) {
    const turn = firstTurn + (2 * Math.PI * corner) / corners;
    context.lineTo(x + radius * size * Math.sin(turn), y - radius * size * Math.cos(turn));
  }
  context.closePath();
  context.lineJoin = 'round';
  [context.fillStyle, context.strokeStyle] = hollow ? ['#fff', colour] : [colour, '#fff'];
  context.lineWidth = hollow ? 2.5 : 1.5;
  context.fill();
  context.stroke();
}
