// The report's charts. Plotly reads markup in text, so units' names are never handed to it.

const MODELS = JSON.parse(document.getElementById("data").textContent);
const COUNTS = document.getElementById("data").dataset.counts;
const CONFIG = { displayModeBar: false, responsive: true, showTips: false };
const TONES = ["accent", "fault", "good", "warning", "critical"];
const chooser = document.getElementById("model");

function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  return `rgba(${[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))},${opacity})`;
}

function tone(model, opacity = 1) {
  return colour(model.name === "age" ? "quiet" : TONES[MODELS.indexOf(model) % TONES.length], opacity);
}

function layout(across, up, more = {}) {
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 8 },
    gridcolor: colour("line"),
    zerolinecolor: colour("quiet", 0.5),
    automargin: true,
    ...rest,
  });
  return {
    xaxis: axis(across),
    yaxis: axis(up),
    margin: { l: 8, r: 12, t: 8, b: 8 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("quiet") },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    ...more,
  };
}

function guide(x, y) {
  const line = { color: colour("text"), width: 1.2, dash: "dash" };
  return { name: "Truth", x, y, mode: "lines", line, showlegend: false, hoverinfo: "skip" };
}

function drawCalibration(models) {
  const traces = models.map((model) => ({
    name: model.name,
    x: model.checks.stated,
    y: model.checks.held,
    mode: "lines+markers",
    line: { color: tone(model) },
  }));
  const share = { tickformat: ".0%", range: [0, 1.02] };
  const axes = layout({ title: "Stated probability", ...share }, { title: "Held the truth", ...share });
  Plotly.react("calibration", [guide([0, 1], [0, 1]), ...traces], axes, CONFIG);
}

// Most readings carry little risk, so both axes are square roots, which spread out the small ones.
function drawReliability(place) {
  const traces = MODELS.map((model) => {
    const bands = model.reliability[place];
    return {
      name: model.name,
      x: bands.map((band) => Math.sqrt(band.stated)),
      y: bands.map((band) => Math.sqrt(band.observed)),
      customdata: bands.map((band) => [band.stated, band.observed, band.readings]),
      hovertemplate: "Stated %{customdata[0]:.1%}, failed %{customdata[1]:.1%} of %{customdata[2]:,} readings",
      mode: "lines+markers",
      line: { color: tone(model) },
      marker: { size: bands.map((band) => 4 + 3 * Math.log10(band.readings)) },
    };
  });
  const ticks = [0, 1, 5, 10, 25, 50, 75, 100];
  const share = {
    tickvals: ticks.map((percent) => Math.sqrt(percent / 100)),
    ticktext: ticks.map((percent) => `${percent}%`),
    range: [-0.03, 1.03],
  };
  const axes = layout({ title: "Stated risk", ...share }, { title: "Failed within the span", ...share });
  Plotly.react(`reliability-${place}`, [guide([0, 1], [0, 1]), ...traces], axes, CONFIG);
}

function drawResiduals(models) {
  const traces = models.map((model) => ({
    type: "box",
    name: model.name,
    x: model.checks.stage,
    y: model.checks.p50.map((median, at) => median - model.checks.truth[at]),
    marker: { color: tone(model), size: 4 },
    line: { width: 1.5 },
  }));
  const stages = { type: "category", categoryorder: "array", categoryarray: models[0].checks.stages };
  Plotly.react("residuals", traces, layout(stages, { title: `Error (${COUNTS})` }, { boxmode: "group" }), CONFIG);
}

// One model at a time is legible. The legend brings in the others.
function drawScatter(models) {
  const traces = models.map((model) => {
    const { truth, p05, p50, p95 } = model.checks;
    const bars = { array: p95.map((end, at) => end - p50[at]), arrayminus: p05.map((end, at) => p50[at] - end) };
    return {
      name: model.name,
      x: truth,
      y: p50,
      mode: "markers",
      marker: { color: tone(model, 0.75), size: 5 },
      error_y: { ...bars, color: tone(model, 0.2), thickness: 1, width: 0 },
      visible: model === models[0] || "legendonly",
    };
  });
  const longest = Math.max(...models[0].checks.truth);
  const range = [0, 1.2 * Math.max(longest, ...models[0].checks.p50)];
  const axes = layout({ title: `True RUL (${COUNTS})` }, { title: `Forecast RUL (${COUNTS})`, range });
  Plotly.react("scatter", [guide([0, longest], [0, longest]), ...traces], axes, CONFIG);
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function drawFan(chart, model, fan) {
  const band = (low, high, opacity) => ({
    x: [...fan.cycle, ...[...fan.cycle].reverse()],
    y: [...low, ...[...high].reverse()],
    mode: "none",
    fill: "toself",
    fillcolor: tone(model, opacity),
    hoverinfo: "skip",
  });
  const median = { name: "Median", x: fan.cycle, y: fan.p50, mode: "lines", line: { color: tone(model), width: 2 } };
  const traces = [band(fan.p05, fan.p95, 0.13), band(fan.p25, fan.p75, 0.22), median];
  if (fan.truth) traces.push(guide(fan.cycle, fan.truth));
  const top = Math.min(1.05 * Math.max(...fan.p95), 2 * Math.max(...fan.p50));
  const range = [0, Math.max(top, 1.05 * (fan.truth?.[0] ?? 0))];
  const axes = layout({ title: COUNTS[0].toUpperCase() + COUNTS.slice(1) }, { title: "RUL", range }, { showlegend: false });
  Plotly.newPlot(chart, traces, axes, CONFIG);
}

function drawFans() {
  const model = MODELS[chooser.selectedIndex];
  const holder = document.getElementById("fans");
  holder.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  const cards = model.fans.map((fan) => {
    const title = element("h2", "", `Unit ${fan.unit}`);
    const caption = element("figcaption", "", title, element("span", "quiet", fan.ending));
    return element("figure", "card", caption, element("div", "chart"));
  });
  holder.replaceChildren(...cards);
  cards.forEach((card, at) => drawFan(card.lastChild, model, model.fans[at]));
}

function draw() {
  const scored = MODELS.filter((model) => model.checks);
  document.querySelectorAll(".pair .chart").forEach((chart) => (chart.parentElement.hidden = !scored.length));
  if (scored.length) [drawCalibration, drawResiduals, drawScatter].forEach((drawOne) => drawOne(scored));
  MODELS[0].reliability.forEach((_, place) => drawReliability(place));
  drawFans();
}

chooser.addEventListener("change", drawFans);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
draw();
