// The viewer of the report. A view, from views.py, has arrays of shape (*planes, colours, rows, columns).
"use strict";

const ARRAYS = {
  uint8: Uint8Array, int8: Int8Array, uint16: Uint16Array, int16: Int16Array,
  uint32: Uint32Array, int32: Int32Array, float32: Float32Array, float64: Float64Array,
};
const LEFT_OUT = -128, LEVELS = 127; // of the residual
const MARK = [255, 0, 255], BLANK = [42, 45, 49];
const SAMPLES = 50000; // from which the contrast is set
const SKY_BLACK = 0.05; // of the pixels, so that the sky is dark and its noise still shows
const ZOOM_STEP = Math.SQRT2, CLOSEST = 96; // screen pixels for one of the image
const PAN = 40, GRIP = 12, TAP = 5, TICK = 8; // screen pixels
const LINE = "#ffb000", TICKS = "#00e5ff";
const AXES = { Z: "Plane", T: "Frame", C: "Channel" };
const LAYERS = {
  after: ["Result", ""],
  removed: ["Removed", "The input minus the result."],
  residual: ["Residual", "The input minus the result as the instrument would show it. It should look like noise alone."],
};

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const distance = ([a, b], [c, d]) => Math.hypot(a - c, b - d);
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
  }

  plane(indices) {
    return this.axes.reduce((plane, axis, at) => plane * axis.count + indices[at], 0);
  }

  /** As its own file holds it. */
  stored(layer, plane, pixel, colour) {
    return this[layer].values[(plane * this.colours + colour) * this.area + pixel];
  }

  value(layer, plane, pixel, colour) {
    return this.stored(layer, plane, pixel, colour) * this[layer].factor;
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

/** Black and white, which both sides share. What was typed for one channel serves those that have none. */
class Levels {
  constructor(controls, display) {
    Object.assign(this, { controls, display, typed: new Map(), latest: {}, measured: new Map() });
    this.isPlain = display.white !== null;
    controls.plain.hidden = !this.isPlain;
    controls.stretch.value = display.stretch;
  }

  /** `sample` gives the channel's sorted values. It is asked once, so that all its parts look alike. */
  choose(channel, sample) {
    if (!this.measured.has(channel)) this.measured.set(channel, sample());
    this.channel = channel;
    const light = this.measured.get(channel), isCurved = this.controls.stretch.value === "asinh";
    // A black level above zero would change a photograph's colours.
    const black = this.display.white !== null ? 0 : quantile(light, this.display.isUpward ? SKY_BLACK : 0.001);
    const span = quantile(light, isCurved ? 1 : 0.999) - black || quantile(light, 1) - black || 1;
    this.knee = Math.max(quantile(light, 0.5) - black, span / 1000);
    const step = 10 ** Math.floor(Math.log10(isCurved ? this.knee / 2 : span / 20));
    const automatic = { black: Math.floor(black / step) * step, white: Math.ceil((black + span) / step) * step };
    this.usual = this.isPlain ? { black: 0, white: this.display.white } : automatic;
    for (const name of ["black", "white"]) {
      const usual = digits(this.usual[name], 12), typed = (this.typed.get(channel) ?? this.latest)[name];
      Object.assign(this.controls[name], { step, placeholder: usual, value: typed ?? usual });
    }
  }

  remember(name) {
    const { value } = this.controls[name];
    this.latest = { ...(this.typed.get(this.channel) ?? this.latest), [name]: value || undefined };
    this.typed.set(this.channel, this.latest);
  }

  reset(isPlain) {
    Object.assign(this, { isPlain, latest: {} });
    this.typed.delete(this.channel);
    if (isPlain) this.controls.stretch.value = "linear";
  }

  /** A function from a value to a shade of 0 to 255. An empty box stands for its usual level. */
  get shade() {
    const { controls, knee, usual } = this;
    const [black, white] = ["black", "white"].map((name) => Number(controls[name].value || usual[name]));
    const curve = controls.stretch.value === "asinh" ? (light) => Math.asinh(light / knee) : (light) => light;
    const gain = 255 / curve(white - black);
    return (value) => gain * curve(value - black);
  }
}

/** Where the picture lies on its canvas. `x` and `y` are the place in the picture that is in the middle. */
class Camera {
  constructor(canvas, pixels, isUpward) {
    Object.assign(this, { canvas, columns: pixels.columns.count, rows: pixels.rows.count, down: isUpward ? -1 : 1 });
    this.fit();
  }

  get fitting() {
    return Math.min(this.canvas.clientWidth / this.columns, this.canvas.clientHeight / this.rows);
  }

  fit() {
    Object.assign(this, { zoom: this.fitting, x: this.columns / 2, y: this.rows / 2 });
  }

  toScreen(x, y) {
    const { clientWidth, clientHeight } = this.canvas;
    return [clientWidth / 2 + (x - this.x) * this.zoom, clientHeight / 2 + (y - this.y) * this.zoom * this.down];
  }

  /** The column and the row at a place on the canvas, or null off the picture. */
  pixelAt(left, top) {
    const [x, y] = this.toScreen(0, 0), pixel = [left - x, (top - y) * this.down].map((it) => Math.floor(it / this.zoom));
    return pixel[0] >= 0 && pixel[1] >= 0 && pixel[0] < this.columns && pixel[1] < this.rows ? pixel : null;
  }

  get middle() {
    return [Math.floor(this.x), Math.floor(this.y)];
  }

  /** By screen pixels. The middle stays on the picture. */
  pan(right, down) {
    this.x = clamp(this.x + right / this.zoom, 0.5, this.columns - 0.5);
    this.y = clamp(this.y + (down * this.down) / this.zoom, 0.5, this.rows - 0.5);
  }

  /** About a place on the canvas, which stays where it is. */
  magnify(factor, left, top) {
    const zoom = clamp(this.zoom * factor, Math.min(this.fitting, 1), Math.max(this.fitting, CLOSEST));
    const growth = zoom / this.zoom - 1;
    this.zoom = zoom;
    this.pan((left - this.canvas.clientWidth / 2) * growth, (top - this.canvas.clientHeight / 2) * growth);
  }

  /** One finger is `still`, and the other has moved. */
  pinch(still, before, now) {
    this.pan((before[0] - now[0]) / 2, (before[1] - now[1]) / 2);
    const factor = distance(still, now) / distance(still, before);
    if (factor > 0 && factor < Infinity) this.magnify(factor, (still[0] + now[0]) / 2, (still[1] + now[1]) / 2);
  }
}

/** The readout is of the pixel under the mouse, or else of `marked`, through which the side view cuts. */
class Viewer {
  constructor(root) {
    Object.assign(this, { root, display: JSON.parse(root.dataset.display), pointers: new Map(), mouse: null });
    this.views = JSON.parse(root.querySelector("script").textContent);
    root.append(document.getElementById("viewer").content.cloneNode(true));
    this.controls = Object.fromEntries([...root.querySelectorAll("[name]")].map((it) => [it.name, it]));
    [this.top, this.side] = root.querySelectorAll("canvas");
    this.levels = new Levels(this.controls, this.display);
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
    this.camera = new Camera(this.top, pixels, this.display.isUpward);
    this.marked = this.camera.middle;
    this.setContrast();
    this.root.ariaBusy = "false";
  }

  slider(axis) {
    const input = Object.assign(document.createElement("input"), { type: "range", name: axis.letter });
    Object.assign(input, { max: axis.count - 1, value: axis.letter === "C" ? 0 : axis.count >> 1 });
    input.oninput = () => (axis.letter === "C" ? this.setContrast() : this.paint());
    const label = Object.assign(document.createElement("label"), { hidden: axis.count === 1 });
    label.append(AXES[axis.letter] ?? "Page", input, document.createElement("span"));
    this.root.querySelector(".planes").append(label);
    return input;
  }

  /** A channel's name, or a number with its depth or time. */
  caption({ letter, start, step }, at) {
    const index = start + step * at, [size, unit] = this.display.steps[letter] || [];
    if (letter === "C") return this.display.channels[index];
    return size ? `${index} (${digits(index * size, 4)} ${unit})` : index;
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

  setContrast() {
    const { pixels, stack } = this, channel = this.sliders.find((it) => it.name === "C")?.value;
    const both = (...at) => [pixels.value("before", ...at), pixels.value("after", ...at)];
    this.levels.choose(channel, () => pixels.sample(stack, both));
    const removed = pixels.sample(stack, (plane, at) => [Math.abs(pixels.difference("removed", plane, at))]);
    this.reach = { removed: quantile(removed, 0.998) || 1, residual: (pixels.residual.factor * LEVELS) / 2 };
    this.paint();
  }

  /** A function that writes the red, green and blue of a pixel. */
  shader(layer) {
    const { pixels } = this, { shade } = this.levels;
    if (layer in this.reach) {
      return (out, at, plane, pixel) => {
        const share = pixels.difference(layer, plane, pixel) / this.reach[layer], pale = 255 - 220 * Math.abs(share);
        out.set(Number.isNaN(share) ? BLANK : share > 0 ? [240, pale, pale] : [pale, pale, 250], at);
      };
    }
    return (out, at, plane, pixel) => {
      for (let colour = 0; colour < 3; colour++) {
        out[at + colour] = shade(pixels.value(layer, plane, pixel, colour % pixels.colours));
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
    const lines = Array.from({ length: pixels.rows.count }, (_, row) => [plane, row]);
    this.above = this.bitmaps(this.display.isUpward ? lines.reverse() : lines);
    pixels.axes.forEach((axis, at) => {
      this.sliders[at].nextSibling.textContent = this.sliders[at].ariaValueText = this.caption(axis, indices[at]);
    });
    const key = layer in this.reach ? ` Full red is +${digits(this.reach[layer], 2)}, and blue is below zero.` : "";
    this.root.querySelector(".legend").textContent = LAYERS[layer][1] + key;
    this.draw();
  }

  /** Where the side view's first plane starts, and the height of each. All of them are always in view. */
  get slices() {
    const { deep, columns } = this.pixels, room = this.side.clientHeight / deep.count;
    const natural = deep.letter === "Z" ? (this.camera.zoom * this.display.depth * deep.step) / columns.step : room;
    const height = Math.min(natural, room);
    return { top: ((room - height) * deep.count) / 2, height, isSqueezed: natural > 1.05 * room };
  }

  draw() {
    const { pixels, camera, marked: [column, row] } = this, { zoom } = camera;
    const [left, top] = camera.toScreen(0, this.display.isUpward ? camera.rows : 0);
    const [x, y] = camera.toScreen(column + 0.5, row + 0.5);
    this.mark(this.wipe(this.top, this.above, left, top, zoom, ""), x, y, zoom, zoom);
    if (pixels.deep) {
      const { top, height, isSqueezed } = this.slices, cuts = this.bitmaps(this.stack.map((plane) => [plane, row]));
      const view = pixels.deep.letter === "T" ? ", over time" : `, from the side${isSqueezed ? " (squeezed)" : ""}`;
      const pen = this.wipe(this.side, cuts, left, top, height, view);
      this.mark(pen, x, top + (this.depthSlider.valueAsNumber + 0.5) * height, zoom, height);
    }
    this.read();
  }

  /** The left bitmap up to the line and the right one beyond it, with rows of this `scale`. */
  wipe(canvas, bitmaps, left, top, scale, view) {
    const width = canvas.clientWidth, height = canvas.clientHeight, cut = this.line, { zoom } = this.camera;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    bitmaps.forEach((bitmap, isRight) => {
      pen.save();
      pen.beginPath();
      pen.rect(isRight ? cut : 0, 0, isRight ? width - cut : cut, height);
      pen.clip();
      Object.assign(pen, { imageSmoothingEnabled: zoom * devicePixelRatio < 1, imageSmoothingQuality: "high" });
      pen.drawImage(bitmap, left, top, bitmap.width * zoom, bitmap.height * scale);
      const name = isRight ? LAYERS[this.controls.layer.value][0] : "Input";
      Object.assign(pen, { font: "14px sans-serif", textAlign: isRight ? "right" : "left", fillStyle: "white" });
      Object.assign(pen, { lineWidth: 3, lineJoin: "round" });
      const label = [name + view, isRight ? width - 8 : 8, 20];
      pen.strokeText(...label);
      pen.fillText(...label);
      pen.restore();
    });
    pen.fillStyle = LINE;
    pen.fillRect(cut - 1, 0, 2, height);
    return pen;
  }

  /** Four ticks that point at a pixel of this size, and leave it in view. */
  mark(pen, x, y, width, height) {
    const across = Math.max(width / 2, TAP), down = Math.max(height / 2, TAP);
    pen.fillStyle = TICKS;
    for (const at of [x - across - TICK, x + across]) pen.fillRect(at, y - 1, TICK, 2);
    for (const at of [y - down - TICK, y + down]) pen.fillRect(x - 1, at, 2, TICK);
  }

  get line() {
    return (this.top.clientWidth * this.controls.wipe.valueAsNumber) / 100;
  }

  read() {
    const { pixels, camera } = this, { rows, columns } = pixels;
    const [column, row] = (this.mouse && camera.pixelAt(...this.mouse)) ?? this.marked;
    const plane = pixels.plane(this.indices), pixel = row * columns.count + column;
    const values = (layer) =>
      Array.from({ length: pixels.colours }, (_, colour) => pixels.stored(layer, plane, pixel, colour))
        .map((value) => (Number.isInteger(value) ? value : digits(value, 7))).join(" ");
    this.controls.readout.value =
      `Row ${rows.start + rows.step * row}, column ${columns.start + columns.step * column}: ` +
      `input ${values("before")}, result ${values("after")}` +
      `${pixels.isLeftOut(plane, pixel) ? ", left out" : ""}. Zoom ${Math.round((100 * camera.zoom) / rows.step)}%.`;
  }

  /** About the marked pixel if that is in view, and otherwise about the middle, which gets the mark. */
  zoom(factor) {
    const { camera, top } = this, place = () => camera.toScreen(...this.marked.map((it) => it + 0.5));
    const [x, y] = place();
    if (x < 0 || y < 0 || x > top.clientWidth || y > top.clientHeight) this.marked = camera.middle;
    camera.magnify(factor, ...place());
  }

  /** An overview has no full size, so the first crop takes its place. */
  async showFullSize() {
    if (this.pixels.columns.step > 1) {
      this.controls.view.value = 1;
      await this.load();
    }
    this.zoom(1 / this.camera.zoom);
    this.draw();
  }

  listen() {
    const { controls, levels, top, side } = this, drawn = (act) => (event) => (act(event), this.draw());
    controls.view.onchange = () => this.load();
    controls.stretch.onchange = () => this.setContrast();
    controls.auto.onclick = () => (levels.reset(false), this.setContrast());
    controls.plain.onclick = () => (levels.reset(true), this.setContrast());
    for (const name of ["black", "white"]) controls[name].oninput = () => (levels.remember(name), this.paint());
    for (const name of ["layer", "marks"]) controls[name].oninput = () => this.paint();
    controls.wipe.oninput = () => this.draw();
    controls.in.onclick = drawn(() => this.zoom(ZOOM_STEP));
    controls.out.onclick = drawn(() => this.zoom(1 / ZOOM_STEP));
    controls.fit.onclick = drawn(() => this.camera.fit());
    controls.full.onclick = () => this.showFullSize();
    top.onkeydown = (event) => this.press(event);
    top.onpointerdown = (event) => this.hold(event);
    top.onpointermove = (event) => this.move(event);
    top.onpointerup = top.onpointercancel = drawn((event) => this.release(event));
    top.onpointerleave = () => ((this.mouse = null), this.read());
    top.onwheel = (event) => {
      if (document.activeElement !== top && !event.ctrlKey) return; // the page can still be scrolled past it
      event.preventDefault();
      this.camera.magnify(ZOOM_STEP ** clamp(-event.deltaY / 100, -1, 1), event.offsetX, event.offsetY);
      this.draw();
    };
    side.onpointerdown = side.onpointermove = (event) => event.buttons && this.steer(event);
    new ResizeObserver(() => top.clientWidth && this.draw()).observe(top);
  }

  hold({ pointerId, offsetX, offsetY }) {
    this.top.setPointerCapture(pointerId);
    this.pointers.set(pointerId, [offsetX, offsetY]);
    const isAlone = this.pointers.size === 1;
    this.gesture = { travel: isAlone ? 0 : Infinity, isLine: isAlone && Math.abs(offsetX - this.line) < GRIP };
  }

  /** One pointer drags, and two pinch. */
  move({ pointerId, pointerType, offsetX, offsetY }) {
    const { pointers, camera, gesture, top } = this, before = pointers.get(pointerId), now = [offsetX, offsetY];
    top.style.cursor = Math.abs(offsetX - this.line) < GRIP ? "ew-resize" : "";
    this.mouse = pointerType === "touch" ? null : now;
    if (!before) return this.read();
    pointers.set(pointerId, now);
    const other = [...pointers.values()].find((it) => it !== now);
    gesture.travel += distance(before, now);
    if (gesture.isLine) this.controls.wipe.value = (100 * offsetX) / top.clientWidth;
    else if (!other) camera.pan(before[0] - offsetX, before[1] - offsetY);
    else camera.pinch(other, before, now);
    this.draw();
  }

  release({ type, pointerId, offsetX, offsetY }) {
    const isTap = this.pointers.delete(pointerId) && type === "pointerup" && this.gesture.travel < TAP;
    if (isTap) this.marked = this.camera.pixelAt(offsetX, offsetY) ?? this.marked;
  }

  /** The side view chooses the plane and the column. */
  steer({ offsetX, offsetY }) {
    const { top, height } = this.slices, { camera } = this;
    const column = Math.floor((offsetX - camera.toScreen(0, 0)[0]) / camera.zoom);
    this.marked = [clamp(column, 0, camera.columns - 1), this.marked[1]];
    this.depthSlider.value = Math.floor((offsetY - top) / height);
    this.paint();
  }

  press(event) {
    const { camera, controls: { wipe } } = this, stride = Math.max(PAN, camera.zoom);
    const turn = (planes) => this.depthSlider && (this.depthSlider.stepUp(planes), this.paint());
    const pan = (right, down) => (camera.pan(right * stride, down * stride), (this.marked = camera.middle));
    const act = {
      ArrowLeft: () => pan(-1, 0),
      ArrowRight: () => pan(1, 0),
      ArrowUp: () => pan(0, -1),
      ArrowDown: () => pan(0, 1),
      "+": () => this.zoom(ZOOM_STEP),
      "=": () => this.zoom(ZOOM_STEP),
      "-": () => this.zoom(1 / ZOOM_STEP),
      0: () => camera.fit(),
      1: () => this.showFullSize(),
      "[": () => (wipe.valueAsNumber -= 5),
      "]": () => (wipe.valueAsNumber += 5),
      PageUp: () => turn(1),
      PageDown: () => turn(-1),
    }[event.key];
    if (!act || event.metaKey || (event.ctrlKey && !event.altKey)) return; // AltGr counts as both
    event.preventDefault();
    this.mouse = null;
    act();
    this.draw();
  }
}

/** Where the browser allows no copying, the text is left selected. */
async function copy(button) {
  const label = (button.dataset.label ??= button.textContent), text = button.nextElementSibling;
  try {
    await navigator.clipboard.writeText(text.innerText);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = label), 2000);
  } catch {
    getSelection().selectAllChildren(text);
  }
}

for (const button of document.querySelectorAll(".copy")) button.onclick = () => copy(button);

// A file's pixels are unpacked when its row is first opened. The row above closes then, and the page would jump.
for (const row of document.querySelectorAll("details")) {
  const root = row.querySelector(".viewer");
  row.ontoggle = () => {
    if (!row.open) return;
    if (root) root.viewer ??= new Viewer(root);
    if (row.name) row.scrollIntoView();
  };
  row.ontoggle();
}
