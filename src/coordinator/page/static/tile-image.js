// Paints a tile's cells.

/** @import { Cells } from './types.js' */
import { contextOf } from './canvas.js';

/** Unknown, free and occupied, as the bytes of RGBA. From afar walls are drawn too thick, so they are paler. */
const [NEAR, FAR] = [
  [36, 46, 62],
  [112, 123, 140],
].map((wall) => new Uint32Array(Uint8Array.of(0, 0, 0, 0, 255, 255, 255, 255, ...wall, 255).buffer));

/**
 * One pixel for each square of `shrink` cells a side. Obstacles win, so that thin walls show from afar.
 * @param {Cells} cells @param {number} shrink
 * @returns The image, and its corners in metres.
 */
export function imageOf({ origin, resolution, size: [columns, rows], spans }, shrink) {
  // Squares are aligned with the map's own lattice, so that neighbouring tiles meet.
  const [left, bottom] = origin.map((metres) => ((Math.round(metres / resolution) % shrink) + shrink) % shrink);
  const [width, height] = [Math.ceil((left + columns) / shrink), Math.ceil((bottom + rows) / shrink)];
  const states = new Uint8Array(width * height);
  let cell = 0;
  for (const span of spans) {
    const [state, end] = [span % 3, cell + Math.floor(span / 3)];
    while (state > 0 && cell < end) {
      const [row, column] = [Math.floor(cell / columns), cell % columns];
      const stretch = Math.min(end - cell, columns - column);
      const line = (height - 1 - Math.floor((bottom + row) / shrink)) * width;
      const last = line + Math.floor((left + column + stretch - 1) / shrink);
      for (let pixel = line + Math.floor((left + column) / shrink); pixel <= last; pixel += 1) {
        if (states[pixel] < state) states[pixel] = state;
      }
      cell += stretch;
    }
    cell = end;
  }
  const data = new ImageData(width, height);
  const [pixels, shades] = [new Uint32Array(data.data.buffer), shrink > 4 ? FAR : NEAR];
  for (let pixel = 0; pixel < states.length; pixel += 1) pixels[pixel] = shades[states[pixel]];
  const canvas = Object.assign(document.createElement('canvas'), { width, height });
  contextOf(canvas).putImageData(data, 0, 0);
  const min = [origin[0] - left * resolution, origin[1] - bottom * resolution];
  const max = [min[0] + width * shrink * resolution, min[1] + height * shrink * resolution];
  return { canvas, shrink, min, max };
}
