// Draws each .chart's series on a canvas. All share one span of time, so they zoom and pan together.
const root = document.getElementById("charts"), data = JSON.parse(root.dataset.json), LEFT = 46;
let span = data.first_view;
const canvases = [...root.querySelectorAll("canvas")];

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => power * factor >= rough), values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(+(n * step).toPrecision(10));
  return values;
}

function draw(canvas, lines) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  let low = Infinity, high = -Infinity;
  for (const line of lines) line.y.forEach((y, i) => {
    const shown = (line.t[i + 1] ?? Infinity) >= span[0] && (line.t[i - 1] ?? -Infinity) <= span[1];
    if (y !== null && shown) [low, high] = [Math.min(low, y), Math.max(high, y)];
  });
  if (low > high) [low, high] = [0, 1];
  const pad = 0.08 * (high - low) || 1;
  const across = t => LEFT + (t - span[0]) / (span[1] - span[0]) * (width - LEFT);
  const down = y => (height - 18) * (high + pad - y) / (high - low + 2 * pad);
  pen.font = "11px sans-serif";
  for (const [values, place, isTime] of [[ticks(low - pad, high + pad, 4), down], [ticks(...span, width / 70), across, 1]]) {
    for (const value of values) {
      pen.fillStyle = "#e6e9ed";
      isTime ? pen.fillRect(place(value), 0, 1, height - 18) : pen.fillRect(LEFT, place(value), width, 1);
      pen.fillStyle = "#66707e";
      isTime ? pen.fillText(value, place(value) - 8, height - 4) : pen.fillText(value, 2, place(value) + 4);
    }
  }
  pen.rect(LEFT, 0, width, height - 18);
  pen.clip();
  for (const [from, to] of data.marks) {
    pen.fillStyle = from === to ? "#b3261e" : "#b3261e20";
    pen.fillRect(across(from), 0, Math.max(across(to) - across(from), 1), height);
  }
  for (const line of lines) {
    pen.beginPath();
    pen.strokeStyle = pen.fillStyle = line.colour;
    line.y.forEach((y, i) => {
      if (y === null) return;
      if (line.dots) pen.fillRect(across(line.t[i]) - 2, down(y) - 2, 4, 4);
      else pen[line.y[i - 1] == null ? "moveTo" : "lineTo"](across(line.t[i]), down(y));
    });
    pen.stroke();
  }
}

function show(next) {
  if (next[1] - next[0] > 0.02 && next[1] - next[0] < 1e7) span = next;
  canvases.forEach((canvas, n) => draw(canvas, data.plots[n]));
}

function zoom(factor, share = 0.5) {
  const at = span[0] + share * (span[1] - span[0]);
  show(span.map(end => at + factor * (end - at)));
}

for (const canvas of canvases) {
  let grabbed = 0;
  canvas.onwheel = event => {
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, (event.offsetX - LEFT) / (canvas.clientWidth - LEFT));
  };
  canvas.onpointerdown = event => { grabbed = event.clientX; };
  canvas.onpointermove = event => {
    if (!event.buttons) return;
    const seconds = (grabbed - event.clientX) / (canvas.clientWidth - LEFT) * (span[1] - span[0]);
    grabbed = event.clientX;
    show(span.map(end => end + seconds));
  };
}
const actions = [() => zoom(0.5), () => zoom(2), () => show(data.whole), () => show(data.first_view)];
root.querySelectorAll("button").forEach((button, n) => { button.onclick = actions[n]; });
onresize = () => show(span);
show(span);
