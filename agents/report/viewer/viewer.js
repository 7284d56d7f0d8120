// The controls of the 3D scene. The camera is kept here, since plotly's own has neither keys nor a pinch.
// Users' text reaches the page only through textContent.
const byId = (id) => document.getElementById(id);
const [plot, slider, status] = ["plot", "confidence", "viewer-status"].map(byId);
const toggles = [...document.querySelectorAll("#viewer .legend input")];
const data = JSON.parse(byId("viewer-data").textContent);
const clamp = (value, lower, upper) => Math.min(Math.max(value, lower), upper);
const xyz = ([x, y, z]) => ({ x, y, z });
// Radians for each key press, and for a drag across the scene's height. The factor of one step of zoom.
const [KEY_TURN, DRAG_TURN, ZOOM] = [0.15, 4, 1.2];
// In a scene of fewer pixels than this, markers shrink too.
const FULL_HEIGHT = 630;
let view = home();
let labels = [];
let frame = null;

// The box's diagonal is 1. An upright screen needs more distance to hold its width.
function home() {
  const narrowness = Math.max(plot.clientHeight / plot.clientWidth || 1, 1);
  return { azimuth: data.azimuth, elevation: data.elevation, distance: 1.38 * narrowness, centre: [0, 0, -0.07] };
}

// Unit vectors: right, up, and towards the eye.
function basis() {
  const [cos, sin] = [Math.cos(view.azimuth), Math.sin(view.azimuth)];
  const [level, rise] = [Math.cos(view.elevation), Math.sin(view.elevation)];
  return [[-sin, cos, 0], [-rise * cos, -rise * sin, level], [level * cos, level * sin, rise]];
}

function camera() {
  const eye = basis()[2].map((part, axis) => view.centre[axis] + view.distance * part);
  return { eye: xyz(eye), center: xyz(view.centre), up: xyz([0, 0, 1]) };
}

function aim() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    Plotly.relayout(plot, { "scene.camera": camera() });
  });
}

// `right` and `down` are shares of the scene's height.
function drag(right, down, moves) {
  if (moves) {
    const [across, up] = basis();
    view.centre = view.centre.map((part, axis) => part + 0.8 * view.distance * (down * up[axis] - right * across[axis]));
  } else {
    view.azimuth -= DRAG_TURN * right;
    view.elevation = clamp(view.elevation + DRAG_TURN * down, -1.55, 1.55);
  }
  aim();
}

function zoom(factor) {
  view.distance = clamp(view.distance / factor, 0.05, 6);
  aim();
}

function reset() {
  view = home();
  aim();
}

// Returns whether the key is one of the scene's.
function press(key, shift) {
  const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[key];
  if (arrow) drag(...arrow.map((sign) => (sign * KEY_TURN) / DRAG_TURN), shift);
  else if (key === "+" || key === "=") zoom(ZOOM);
  else if (key === "-") zoom(1 / ZOOM);
  else if (key === "Home") reset();
  else return false;
  return true;
}

function draw() {
  const stop = slider ? slider.valueAsNumber : 0;
  if (slider) {
    [byId("level").textContent, byId("called-safe").textContent] = data.stops[stop];
    slider.setAttribute("aria-valuetext", data.stops[stop][0]);
  }
  const traces = data.layers.flatMap((stops, index) =>
    stops[stops.length > 1 ? stop : 0].map((trace) => ({ ...trace, visible: toggles[index].checked && !!trace.x.bdata })),
  );
  // Without any trace, plotly would drop the box too.
  traces.push({ type: "scatter3d", x: [0], y: [0], z: [0], mode: "lines", hoverinfo: "skip" });
  labels = traces.map((trace) => trace.labels);
  const shrink = clamp(plot.clientHeight / FULL_HEIGHT, 0.6, 1);
  for (const trace of traces) {
    delete trace.labels;
    if (trace.marker) trace.marker = { ...trace.marker, size: shrink * trace.marker.size };
  }
  const scene = { ...data.scene, camera: camera(), dragmode: false };
  const layout = { scene, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 }, font: { family: "sans-serif" } };
  const options = { displayModeBar: false, scrollZoom: false, responsive: true, typesetMath: false };
  return Plotly.react(plot, traces, layout, options);
}

function describe({ points: [point] }) {
  const { names, ends } = labels[point.curveNumber];
  const place = data.axes.map(([name, lower, upper], axis) => {
    const value = lower + (point["xyz"[axis]] / data.side) * (upper - lower);
    return `${name} = ${value.toFixed(clamp(3 - Math.floor(Math.log10(upper - lower)), 0, 20))}`;
  });
  byId("pointed").textContent = `${names[ends.findIndex((end) => point.pointNumber < end)]}: ${place.join(", ")}`;
}

function listen() {
  const pointers = new Map();
  const apart = (first, second) => Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY) || 1;
  plot.addEventListener("pointerdown", (event) => {
    if (event.button === 0) pointers.set(event.pointerId, event);
    plot.focus({ preventScroll: true });
  });
  for (const type of ["pointerup", "pointercancel"]) addEventListener(type, (event) => pointers.delete(event.pointerId));
  addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    const other = [...pointers.values()].find((pointer) => pointer !== before);
    const scale = plot.clientHeight * pointers.size;
    drag((event.clientX - before.clientX) / scale, (event.clientY - before.clientY) / scale, other || event.shiftKey);
    if (other) zoom(apart(event, other) / apart(before, other));
    pointers.set(event.pointerId, event);
  });
  // Until the scene is chosen, the wheel scrolls the page past it. A touchpad's pinch comes as the wheel with Ctrl.
  const wheel = (event) => {
    event.stopPropagation();
    if (document.activeElement !== plot && !event.ctrlKey) return;
    event.preventDefault();
    zoom(ZOOM ** -clamp(event.deltaY / (event.deltaMode ? 3 : 100), -2, 2));
  };
  plot.addEventListener("wheel", wheel, { capture: true, passive: false });
  plot.addEventListener("keydown", (event) => {
    if (!event.ctrlKey && !event.metaKey && !event.altKey && press(event.key, event.shiftKey)) event.preventDefault();
  });
  for (const button of document.querySelectorAll("#viewer button")) button.onclick = () => press(button.dataset.key);
  for (const control of slider ? [slider, ...toggles] : toggles) control.oninput = draw;
  plot.on("plotly_hover", describe).on("plotly_unhover", () => (byId("pointed").textContent = ""));
}

async function loadPlotly() {
  const text = atob(byId("viewer-library").textContent);
  const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
  const source = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(Object.assign(document.createElement("script"), { textContent: source }));
}

if (window.DecompressionStream && document.createElement("canvas").getContext("webgl")) {
  const fallback = status.textContent;
  status.textContent = "Loading the scene…";
  try {
    await loadPlotly();
    byId("viewer-body").hidden = false;
    view = home();
    await draw();
    listen();
    status.hidden = true;
  } catch (error) {
    [byId("viewer-body").hidden, status.textContent] = [true, fallback];
    throw error;
  }
}
