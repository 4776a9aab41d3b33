// Rigid transforms and boxes. A transform is named aFromB.

/** @import { Box, Matrix, Point, Pose } from './types.js' */

/** @param {Pose} pose @returns {Matrix} */
export function matrixOf([tx, ty, tz, x, y, z, w]) {
  return [
    1 - 2 * (y * y + z * z),
    2 * (x * y - z * w),
    2 * (x * z + y * w),
    tx,
    2 * (x * y + z * w),
    1 - 2 * (x * x + z * z),
    2 * (y * z - x * w),
    ty,
    2 * (x * z - y * w),
    2 * (y * z + x * w),
    1 - 2 * (x * x + y * y),
    tz,
  ];
}

/** @param {Matrix} m @param {ArrayLike<number>} points x y z x y z … @returns {Point} The one that starts at `at`. */
export function apply(m, points, at = 0) {
  const x = points[at],
    y = points[at + 1],
    z = points[at + 2];
  return [
    m[0] * x + m[1] * y + m[2] * z + m[3],
    m[4] * x + m[5] * y + m[6] * z + m[7],
    m[8] * x + m[9] * y + m[10] * z + m[11],
  ];
}

/** @param {Matrix} aFromB @param {Matrix} bFromC @returns {Matrix} */
export function compose(aFromB, bFromC) {
  return aFromB.map((entry, index) => {
    const column = index % 4,
      row = index - column;
    const turned =
      aFromB[row] * bFromC[column] + aFromB[row + 1] * bFromC[4 + column] + aFromB[row + 2] * bFromC[8 + column];
    return column === 3 ? turned + entry : turned;
  });
}

/** @param {Iterable<Point>} points @returns {Box} Around the origin if there are none. */
export function boxAround(points) {
  const min = [Infinity, Infinity, Infinity],
    max = [-Infinity, -Infinity, -Infinity];
  for (const point of points) {
    for (let axis = 0; axis < 3; axis += 1) {
      min[axis] = Math.min(min[axis], point[axis]);
      max[axis] = Math.max(max[axis], point[axis]);
    }
  }
  return min[0] <= max[0] ? { min, max } : { min: [-5, -5, 0], max: [5, 5, 0] };
}

/** @param {Box} box @returns {Point} */
export const middleOf = ({ min, max }) => min.map((low, axis) => (low + max[axis]) / 2);

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** From a point in the plane to a segment. @param {number[]} point @param {number[]} a @param {number[]} b */
export function distanceToSegment([x, y], [ax, ay], [bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const share = clamp(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return Math.hypot(ax + share * dx - x, ay + share * dy - y);
}
