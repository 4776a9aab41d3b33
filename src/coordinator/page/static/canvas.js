// Canvases that match the screen's pixels and are drawn only when something has changed.

/** Finer than this costs a tablet more than it shows. */
export const pixelRatio = () => Math.min(devicePixelRatio, 2);

/** @param {HTMLCanvasElement} canvas @param {number} width @param {number} height In CSS pixels. */
export function resize(canvas, width, height) {
  const [columns, rows] = [width, height].map((length) => Math.round(length * pixelRatio()));
  if (canvas.width !== columns || canvas.height !== rows) [canvas.width, canvas.height] = [columns, rows];
}

/** @param {HTMLCanvasElement} canvas */
export const contextOf = (canvas) => /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));

/**
 * Calls `draw` with a cleared context in CSS pixels, at most once a frame, and after each change of size.
 * @param {HTMLCanvasElement} canvas
 * @param {(context: CanvasRenderingContext2D, width: number, height: number) => void} draw
 * @returns {() => void} Asks for a drawing.
 */
export function painter(canvas, draw) {
  let asked = false;
  const paint = () => {
    asked = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (width === 0 || height === 0) return;
    resize(canvas, width, height);
    const context = contextOf(canvas);
    context.setTransform(pixelRatio(), 0, 0, pixelRatio(), 0, 0);
    context.clearRect(0, 0, width + 1, height + 1);
    draw(context, width, height);
  };
  const repaint = () => {
    if (!asked) requestAnimationFrame(paint);
    asked = true;
  };
  new ResizeObserver(repaint).observe(canvas);
  return repaint;
}
