// A loop's two submaps from above, laid over each other by the loop's own measurement.

/** @import { Point, Pose } from './types.js' */
import { painter } from './canvas.js';
import { FlatCamera } from './flat-camera.js';
import { apply, boxAround, matrixOf } from './geometry.js';
import { listen } from './gestures.js';

/** Light and broad under dark and fine, so that both show where they coincide. As in the legend. */
const PENS = [
  { colour: '#f0a830', size: 4 },
  { colour: '#004c8c', size: 1.6 },
];
const COLUMN_METRES = 0.15;
const LAYER_METRES = 0.3;
/** Floor and roof give a column up to two layers each, and seldom all four. */
const WALL_LAYERS = 4;

/**
 * One point of each column that has points at many heights: floors and roofs would hide all else.
 * @param {Point[]} points
 */
function wallsOf(points) {
  /** @type {Map<string, { point: Point, layers: Set<number> }>} */
  const columns = new Map();
  for (const point of points) {
    const key = `${Math.floor(point[0] / COLUMN_METRES)} ${Math.floor(point[1] / COLUMN_METRES)}`;
    const column = columns.get(key) ?? { point, layers: new Set() };
    column.layers.add(Math.floor(point[2] / LAYER_METRES));
    columns.set(key, column);
  }
  const walls = [...columns.values()].filter(({ layers }) => layers.size >= WALL_LAYERS);
  return walls.length >= 50 ? walls.map(({ point }) => point) : points;
}

export class LoopOverlay {
  #camera = new FlatCamera();
  /** @type {Point[][]} */
  #layers = [];
  #fitting = true;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.repaint = painter(canvas, (context, width, height) => this.#draw(context, width, height));
    const moved = () => {
      this.#fitting = false;
      this.repaint();
    };
    listen(canvas, {
      drag: (dx, dy) => (this.#camera.drag(dx, dy), moved()),
      zoom: (factor, x, y) => (this.#camera.zoom(factor, x, y), moved()),
    });
  }

  clear() {
    [this.#layers, this.#fitting] = [[], true];
    this.repaint();
  }

  /** @param {Float32Array[]} submaps @param {Pose[]} levelFromSubmaps @param {2 | 3} dimension */
  show(submaps, levelFromSubmaps, dimension) {
    this.#layers = submaps.map((numbers, index) => {
      const levelFromSubmap = matrixOf(levelFromSubmaps[index]);
      const points = Array.from({ length: numbers.length / 3 }, (_, at) => apply(levelFromSubmap, numbers, 3 * at));
      return dimension === 3 ? wallsOf(points) : points;
    });
    this.repaint();
  }

  /** @param {CanvasRenderingContext2D} context @param {number} width @param {number} height */
  #draw(context, width, height) {
    const camera = Object.assign(this.#camera, { width, height });
    if (this.#layers.length === 0) return;
    if (this.#fitting) camera.fit(boxAround(this.#layers.flat()));
    this.#layers.forEach((points, index) => {
      const { colour, size } = PENS[index];
      context.fillStyle = colour;
      for (const point of points) {
        const [x, y] = camera.project(point);
        context.fillRect(x - size / 2, y - size / 2, size, size);
      }
    });
    const { text, pixels } = camera.scaleBar();
    context.fillStyle = '#18212f';
    context.font = `12px ${getComputedStyle(context.canvas).fontFamily}`;
    context.fillRect(10, height - 10, pixels, 2);
    context.fillText(text, 10, height - 15);
  }
}
