// The viewer of the report. A view, from views.py, has arrays of shape (*planes, colours, rows, columns).
"use strict";

const ARRAYS = {
  uint8: Uint8Array, int8: Int8Array, uint16: Uint16Array, int16: Int16Array,
  uint32: Uint32Array, int32: Int32Array, float32: Float32Array, float64: Float64Array,
};
const LEFT_OUT = -128, LEVELS = 127; // of the residual
const MARK = [255, 0, 255], BLANK = [42, 45, 49];
const SAMPLES = 50000; // from which the contrast is set
const ZOOM_STEP = Math.SQRT2, CLOSEST = 96; // screen pixels for one of the image
const PAN = 40, GRIP = 12; // screen pixels
const AXES = { Z: "Plane", T: "Frame", C: "Channel" };
const LAYERS = {
  after: ["Result", ""],
  removed: ["Removed", "The input minus the result."],
  residual: ["Residual", "The input minus the result as the instrument would show it. It should look like noise alone."],
};

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const digits = (value, count = 5) => String(Number(value.toPrecision(count)));
const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0;

async function unpack({ type, factor, data }) {
  const text = atob(data), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return { values: new ARRAYS[type](await new Response(stream).arrayBuffer()), factor };
}

/** One view's numbers, in the input's units. A plane is a number that counts through all its axes. */
class Pixels {
  static async of(view) {
    return new Pixels(view, await Promise.all([view.before, view.after, view.residual].map(unpack)));
  }

  constructor(view, [before, after, residual]) {
    Object.assign(this, { before, after, residual, colours: view.colours, axes: view.axes.slice(0, -2) });
    [this.rows, this.columns] = view.axes.slice(-2);
    this.area = this.rows.count * this.columns.count;
    const stacked = this.axes.filter((axis) => axis.letter !== "C" && axis.count > 1);
    this.deep = stacked.find((axis) => axis.letter === "Z") ?? stacked.at(-1);
    this.depth = this.deep?.letter === "Z" ? (view.depth * this.deep.step) / this.columns.step : 1;
  }

  plane(indices) {
    return this.axes.reduce((plane, axis, at) => plane * axis.count + indices[at], 0);
  }

  value(layer, plane, pixel, colour) {
    return this[layer].values[(plane * this.colours + colour) * this.area + pixel] * this[layer].factor;
  }

  isLeftOut(plane, pixel) {
    return this.residual.values[plane * this.area + pixel] === LEFT_OUT;
  }

  /** As a mean over colours. */
  difference(layer, plane, pixel) {
    if (layer === "residual") {
      return this.isLeftOut(plane, pixel) ? NaN : this.residual.values[plane * this.area + pixel] * this.residual.factor;
    }
    let sum = 0;
    for (let colour = 0; colour < this.colours; colour++) {
      sum += this.value("before", plane, pixel, colour) - this.value("after", plane, pixel, colour);
    }
    return sum / this.colours;
  }

  /** Sorted, from all over these planes. A prime stride does not fall in step with the rows. */
  sample(planes, read) {
    const total = planes.length * this.area, found = [];
    for (let turn = 0; turn < Math.min(total, SAMPLES); turn++) {
      const at = (turn * 15485863) % total, pixel = at % this.area, plane = planes[Math.floor(at / this.area)];
      if (!this.isLeftOut(plane, pixel)) found.push(...read(plane, pixel, turn % this.colours));
    }
    return Float64Array.from(found.filter(Number.isFinite)).sort();
  }
}

class Viewer {
  constructor(root) {
    this.root = root;
    this.views = JSON.parse(root.querySelector("script").textContent);
    root.append(document.getElementById("viewer").content.cloneNode(true));
    this.controls = Object.fromEntries([...root.querySelectorAll("[name]")].map((it) => [it.name, it]));
    [this.top, this.side] = root.querySelectorAll("canvas");
    this.controls.view.append(...this.views.map((view, at) => new Option(view.title, at)));
    this.controls.view.parentElement.hidden = this.views.length === 1 && this.views[0].title === "The whole";
    this.load().then(() => this.listen());
  }

  async load() {
    this.root.ariaBusy = "true";
    const chosen = this.controls.view.value, pixels = await Pixels.of(this.views[chosen]);
    if (chosen !== this.controls.view.value) return;
    this.pixels = pixels;
    this.side.hidden = !pixels.deep;
    this.sliders ??= pixels.axes.map((axis) => this.slider(axis));
    this.fit();
    this.setContrast();
    this.root.ariaBusy = "false";
  }

  slider(axis) {
    const input = Object.assign(document.createElement("input"), { type: "range", name: axis.letter });
    Object.assign(input, { max: axis.count - 1, value: axis.letter === "C" ? 0 : axis.count >> 1 });
    input.oninput = () => (axis.letter === "C" ? this.setContrast() : this.paint());
    const label = Object.assign(document.createElement("label"), { hidden: axis.count === 1 });
    label.append(AXES[axis.letter] ?? "Plane", input, document.createElement("span"));
    this.root.querySelector(".planes").append(label);
    return input;
  }

  get indices() {
    return this.sliders.map((slider) => slider.valueAsNumber);
  }

  /** Those that the side view cuts, or else the one that is shown. */
  get stack() {
    const { axes, deep } = this.pixels, along = axes.indexOf(deep), indices = this.indices;
    const planeAt = (depth) => this.pixels.plane(indices.map((index, at) => (at === along ? depth : index)));
    return Array.from({ length: deep?.count ?? 1 }, (_, depth) => planeAt(depth));
  }

  get depthSlider() {
    return this.sliders[this.pixels.axes.indexOf(this.pixels.deep)];
  }

  /** Both sides get the same. */
  setContrast() {
    const { pixels, controls } = this;
    const light = pixels.sample(this.stack, (...at) => [pixels.value("before", ...at), pixels.value("after", ...at)]);
    const isCurved = controls.stretch.value === "asinh", black = quantile(light, 0.001);
    const span = quantile(light, isCurved ? 1 : 0.999) - black || quantile(light, 1) - black || 1;
    this.knee = Math.max(quantile(light, 0.5) - black, span / 1000);
    const step = 10 ** Math.floor(Math.log10(isCurved ? this.knee / 2 : span / 20));
    Object.assign(controls.black, { step, value: digits(Math.floor(black / step) * step, 12) });
    Object.assign(controls.white, { step, value: digits(Math.ceil((black + span) / step) * step, 12) });
    const removed = pixels.sample(this.stack, (plane, at) => [Math.abs(pixels.difference("removed", plane, at))]);
    this.reach = { removed: quantile(removed, 0.998) || 1, residual: (pixels.residual.factor * LEVELS) / 2 };
    this.paint();
  }

  /** A function that writes the red, green and blue of a pixel. */
  shader(layer) {
    const { pixels, controls, knee } = this;
    if (layer in this.reach) {
      return (out, at, plane, pixel) => {
        const share = pixels.difference(layer, plane, pixel) / this.reach[layer], pale = 255 - 220 * Math.abs(share);
        out.set(Number.isNaN(share) ? BLANK : share > 0 ? [240, pale, pale] : [pale, pale, 250], at);
      };
    }
    const black = controls.black.valueAsNumber, span = controls.white.valueAsNumber - black;
    const curve = controls.stretch.value === "asinh" ? (light) => Math.asinh(light / knee) : (light) => light;
    const gain = 255 / curve(span);
    return (out, at, plane, pixel) => {
      for (let colour = 0; colour < 3; colour++) {
        out[at + colour] = gain * curve(pixels.value(layer, plane, pixel, colour % pixels.colours) - black);
      }
    };
  }

  /** The two sides, as bitmaps whose rows are these pairs of a plane and a row. */
  bitmaps(lines) {
    const { pixels, controls } = this, width = pixels.columns.count, isMarked = controls.marks.checked;
    return ["before", controls.layer.value].map((layer) => {
      const image = new ImageData(width, lines.length), shade = this.shader(layer);
      image.data.fill(255);
      lines.forEach(([plane, row], line) => {
        for (let column = 0; column < width; column++) {
          const at = 4 * (line * width + column), pixel = row * width + column;
          if (isMarked && pixels.isLeftOut(plane, pixel)) image.data.set(MARK, at);
          else shade(image.data, at, plane, pixel);
        }
      });
      const bitmap = new OffscreenCanvas(width, lines.length);
      bitmap.getContext("2d").putImageData(image, 0, 0);
      return bitmap;
    });
  }

  paint() {
    const { pixels, indices } = this, plane = pixels.plane(indices), layer = this.controls.layer.value;
    this.above = this.bitmaps(Array.from({ length: pixels.rows.count }, (_, row) => [plane, row]));
    pixels.axes.forEach((axis, at) => {
      const slider = this.sliders[at];
      slider.nextSibling.textContent = slider.ariaValueText = axis.start + axis.step * indices[at];
    });
    const key = layer in this.reach ? ` Full red is +${digits(this.reach[layer], 2)}, and blue is below zero.` : "";
    this.root.querySelector(".legend").textContent = LAYERS[layer][1] + key;
    this.draw();
  }

  draw() {
    const { pixels, zoom } = this, row = Math.floor(this.y);
    this.wipe(this.top, this.above, this.y, zoom, pixels.deep ? row : null);
    if (pixels.deep) {
      const scale = zoom * pixels.depth, count = pixels.deep.count, now = this.depthSlider.valueAsNumber;
      const half = Math.min(this.side.clientHeight / scale, count) / 2;
      const cuts = this.bitmaps(this.stack.map((plane) => [plane, row]));
      this.wipe(this.side, cuts, clamp(now + 0.5, half, count - half), scale, now);
    }
    this.read(this.x, this.y);
  }

  /** The left bitmap up to the line and the right one beyond it, with `middle` half way down. */
  wipe(canvas, bitmaps, middle, scale, dashed) {
    const width = canvas.clientWidth, height = canvas.clientHeight, cut = this.line;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = canvas.getContext("2d"), left = width / 2 - this.x * this.zoom, top = height / 2 - middle * scale;
    pen.scale(devicePixelRatio, devicePixelRatio);
    bitmaps.forEach((bitmap, isRight) => {
      pen.save();
      pen.beginPath();
      pen.rect(isRight ? cut : 0, 0, isRight ? width - cut : cut, height);
      pen.clip();
      Object.assign(pen, { imageSmoothingEnabled: this.zoom * devicePixelRatio < 1, imageSmoothingQuality: "high" });
      pen.drawImage(bitmap, left, top, bitmap.width * this.zoom, bitmap.height * scale);
      const name = isRight ? LAYERS[this.controls.layer.value][0] : "Input";
      Object.assign(pen, { font: "14px sans-serif", textAlign: isRight ? "right" : "left", fillStyle: "white" });
      Object.assign(pen, { lineWidth: 3, lineJoin: "round" });
      const label = [name + (canvas === this.side ? ", from the side" : ""), isRight ? width - 8 : 8, 20];
      pen.strokeText(...label);
      pen.fillText(...label);
      pen.restore();
    });
    pen.fillStyle = "#ffb000";
    pen.fillRect(cut - 1, 0, 2, height);
    if (dashed === null) return;
    for (let at = 0; at < width; at += 16) pen.fillRect(at, top + (dashed + 0.5) * scale, 3, 1);
  }

  get line() {
    return (this.top.clientWidth * this.controls.wipe.valueAsNumber) / 100;
  }

  read(x, y) {
    const { pixels } = this, { rows, columns } = pixels, [row, column] = [y, x].map(Math.floor);
    if (row < 0 || column < 0 || row >= rows.count || column >= columns.count) return;
    const plane = pixels.plane(this.indices), pixel = row * columns.count + column;
    const values = (layer) =>
      Array.from({ length: pixels.colours }, (_, colour) => digits(pixels.value(layer, plane, pixel, colour), 7));
    this.controls.readout.value =
      `Row ${rows.start + rows.step * row}, column ${columns.start + columns.step * column}: ` +
      `input ${values("before").join(" ")}, result ${values("after").join(" ")}` +
      `${pixels.isLeftOut(plane, pixel) ? ", left out" : ""}. Zoom ${Math.round((100 * this.zoom) / rows.step)}%.`;
  }

  get fitting() {
    return Math.min(this.top.clientWidth / this.pixels.columns.count, this.top.clientHeight / this.pixels.rows.count);
  }

  fit() {
    Object.assign(this, { zoom: this.fitting, x: this.pixels.columns.count / 2, y: this.pixels.rows.count / 2 });
  }

  /** By screen pixels. The middle stays on the image. */
  pan(right, down) {
    this.x = clamp(this.x + right / this.zoom, 0.5, this.pixels.columns.count - 0.5);
    this.y = clamp(this.y + down / this.zoom, 0.5, this.pixels.rows.count - 0.5);
  }

  /** About a point so far from the middle, which stays where it is. */
  magnify(factor, right = 0, down = 0) {
    const zoom = clamp(this.zoom * factor, Math.min(this.fitting, 1), Math.max(this.fitting, CLOSEST));
    const growth = zoom / this.zoom - 1;
    this.zoom = zoom;
    this.pan(right * growth, down * growth);
  }

  listen() {
    const { controls, top } = this, drawn = (act) => (event) => (act(event), this.draw());
    controls.view.onchange = () => this.load();
    controls.stretch.onchange = () => this.setContrast();
    for (const name of ["layer", "black", "white", "marks"]) controls[name].oninput = () => this.paint();
    controls.wipe.oninput = () => this.draw();
    controls.in.onclick = drawn(() => this.magnify(ZOOM_STEP));
    controls.out.onclick = drawn(() => this.magnify(1 / ZOOM_STEP));
    controls.fit.onclick = drawn(() => this.fit());
    top.onkeydown = (event) => this.press(event);
    top.onpointerdown = (event) => {
      top.setPointerCapture(event.pointerId);
      this.held = { x: event.offsetX, y: event.offsetY, isLine: Math.abs(event.offsetX - this.line) < GRIP };
    };
    top.onpointerup = top.onpointercancel = () => (this.held = null);
    top.onpointermove = (event) => this.move(event);
    top.onwheel = (event) => {
      if (document.activeElement !== top && !event.ctrlKey) return; // the page can still be scrolled past it
      event.preventDefault();
      this.magnify(ZOOM_STEP ** clamp(-event.deltaY / 100, -1, 1), ...this.offset(event));
      this.draw();
    };
    new ResizeObserver(() => top.clientWidth && this.draw()).observe(top);
  }

  offset(event) {
    return [event.offsetX - this.top.clientWidth / 2, event.offsetY - this.top.clientHeight / 2];
  }

  move(event) {
    const { held, top } = this, [right, down] = this.offset(event);
    top.style.cursor = Math.abs(event.offsetX - this.line) < GRIP ? "ew-resize" : "";
    if (!held) return this.read(this.x + right / this.zoom, this.y + down / this.zoom);
    if (held.isLine) this.controls.wipe.value = (100 * event.offsetX) / top.clientWidth;
    else this.pan(held.x - event.offsetX, held.y - event.offsetY);
    Object.assign(held, { x: event.offsetX, y: event.offsetY });
    this.draw();
  }

  press(event) {
    const { wipe } = this.controls, stride = Math.max(PAN, this.zoom);
    const turn = (planes) => this.depthSlider && (this.depthSlider.stepUp(planes), this.paint());
    const act = {
      ArrowLeft: () => this.pan(-stride, 0),
      ArrowRight: () => this.pan(stride, 0),
      ArrowUp: () => this.pan(0, -stride),
      ArrowDown: () => this.pan(0, stride),
      "+": () => this.magnify(ZOOM_STEP),
      "=": () => this.magnify(ZOOM_STEP),
      "-": () => this.magnify(1 / ZOOM_STEP),
      0: () => this.fit(),
      1: () => this.magnify(1 / this.zoom),
      "[": () => (wipe.valueAsNumber -= 5),
      "]": () => (wipe.valueAsNumber += 5),
      PageUp: () => turn(1),
      PageDown: () => turn(-1),
    }[event.key];
    if (!act || event.metaKey || (event.ctrlKey && !event.altKey)) return; // AltGr counts as both
    event.preventDefault();
    act();
    this.draw();
  }
}

// In a batch, a file's pixels are unpacked when its row is first opened.
for (const root of document.querySelectorAll(".viewer")) {
  const row = root.closest("details");
  if (row) row.addEventListener("toggle", () => new Viewer(root), { once: true });
  else new Viewer(root);
}
