// The view from above: x to the right, y up the screen.

/** @import { Box, Camera, Point } from './types.js' */
import { clamp, middleOf } from './geometry.js';

const PIXELS_PER_METRE = { least: 0.01, most: 600 };
const LONGEST_BAR_PIXELS = 130;

/** @implements {Camera} */
export class FlatCamera {
  width = 1;
  height = 1;
  x = 0;
  y = 0;
  /** Pixels per metre. */
  scale = 10;

  /** @param {Box} box */
  fit(box) {
    const [across, up] = [0, 1].map((axis) => Math.max(box.max[axis] - box.min[axis], 2));
    this.centreOn(middleOf(box));
    this.scale = 0.86 * Math.min(this.width / across, this.height / up);
  }

  /** @param {Point} point */
  centreOn([x, y]) {
    [this.x, this.y] = [x, y];
  }

  /** @param {number} dx @param {number} dy */
  drag(dx, dy) {
    this.x -= dx / this.scale;
    this.y += dy / this.scale;
  }

  /** Keeps what is under (x, y) there. @param {number} factor @param {number} x @param {number} y */
  zoom(factor, x, y) {
    const [dx, dy] = [x - this.width / 2, y - this.height / 2];
    this.drag(-dx, -dy);
    this.scale = clamp(this.scale * factor, PIXELS_PER_METRE.least, PIXELS_PER_METRE.most);
    this.drag(dx, dy);
  }

  /** @param {Point} point */
  project(point) {
    return [this.width / 2 + (point[0] - this.x) * this.scale, this.height / 2 - (point[1] - this.y) * this.scale];
  }

  /** The spot under a pixel. @param {number} x @param {number} y @returns {Point} */
  spotAt(x, y) {
    return [this.x + (x - this.width / 2) / this.scale, this.y - (y - this.height / 2) / this.scale, 0];
  }

  /** @returns {Box} */
  inView() {
    const [across, up] = [this.width / 2 / this.scale, this.height / 2 / this.scale];
    return { min: [this.x - across, this.y - up, 0], max: [this.x + across, this.y + up, 0] };
  }

  /** The longest bar of 1, 2 or 5 times a power of ten that fits. */
  scaleBar() {
    const most = LONGEST_BAR_PIXELS / this.scale;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * ([5, 2].find((step) => step * power <= most) ?? 1);
    const text = metres < 1 ? `${Math.round(metres * 100)} cm` : metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
    return { text, pixels: metres * this.scale };
  }
}
