// Draws the charts with plotly. A panel is drawn only when it is near the window, which keeps a large study quick.

const SYMBOLS = { o: "circle", s: "square", "^": "triangle-up", D: "diamond", v: "triangle-down", "*": "star", "<": "triangle-left", ">": "triangle-right" };
const MOST_BANDS = 12, MOST_IN_A_LEGEND = 16, WIDEST_LINEAR_SPAN = 25, FARTHEST_RISE = 30;
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c1c1c" };
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
// plotly reads tags and formulas in a text, and a method's name must stay text.
const plain = (text) => text.replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function padded(low, high, isLog) {
  if (!(low <= high)) return isLog ? [0.1, 10] : [0, 1];
  const margin = isLog ? Math.max((high / low) ** 0.03, 1.05) : (high - low || Math.abs(high) || 1) * 0.04;
  return (isLog ? [low / margin, high * margin] : [low - margin, high + margin]).map((limit) => +limit.toPrecision(7));
}

function fittedX(chart, lines, isLog) {
  // A profile runs flat to both edges, and only its steps say anything.
  const steps = ({ x, y }) => x.filter((_, i) => i && y[i] !== y[i - 1]);
  const costs = lines.flatMap((line) => (chart.isProfile ? steps(line) : line.x)).filter((cost) => cost > 0);
  const [low, high] = padded(isLog ? least(costs) : 0, most(costs), isLog);
  return [isLog ? low : 0, high];
}

function fittedY(chart, panel, lines, isLog) {
  if (chart.isProfile) return [-0.02, 1.02];
  const levels = lines.flatMap(({ x, y }) => {
    const settled = y.filter((_, i) => x[i] >= chart.settlesAfter * x.at(-1));
    const diverges = !chart.mayRise && y.at(-1) > y[0] && most(y) > FARTHEST_RISE * Math.abs(y[0]);
    return diverges ? [least(y), y[0] + 4 * Math.abs(y[0])] : settled;
  });
  const visible = [...levels, ...(panel.rule === null ? [] : [panel.rule])].filter((level) => !isLog || level > 0);
  return padded(Math.max(least(visible), isLog ? Math.min(panel.lowest, most(visible)) : -Infinity), most(visible), isLog);
}

// Returns the panels on show, each with its lines, scales and limits. Drawing and every export start from this.
function scene(figure) {
  const chart = (figure.chart ??= JSON.parse(figure.querySelector("script").textContent));
  const isCurves = figure.dataset.measure !== undefined;
  const panels = chart.panels
    .map((panel, index) => ({ ...panel, key: `${figure.id}.${index}`, lines: panel.lines.filter((line) => view.shown[line.series]) }))
    .filter((panel) => !isCurves || !view.problem || panel.problem === view.problem);
  const ends = panels.map(({ lines }) => lines.map(({ x }) => x.at(-1)).filter((end) => end > 0));
  const spansDecades = ends.some((own) => most(own) > WIDEST_LINEAR_SPAN * least(own));
  const isLog = (choice, otherwise) => (isCurves && choice !== "automatic" ? choice === "log" : otherwise);
  return panels.map((panel) => {
    const [logX, logY] = [isLog(view.x, isCurves ? spansDecades : panel.x.isLog), isLog(view.y, panel.y.isLog)];
    const fitted = [...fittedX(chart, panel.lines, logX), ...fittedY(chart, panel, panel.lines, logY)];
    // An automatic axis may have become logarithmic since the zoom, and cannot then reach 0.
    const zoom = view.zoom[panel.key], isZoomed = zoom !== undefined && (!logX || zoom[0] > 0) && (!logY || zoom[2] > 0);
    return { ...panel, logX, logY, limits: isZoomed ? zoom : fitted, isZoomed };
  });
}

// Returns the level at which to draw a curve that lies wholly below or above a fitted y-axis, or null for any other.
// Without this, a method that passes the target in one step would be invisible. `hsbench plot` does the same.
function edgeOf(line, { limits: [, , low, high], logX, isZoomed }) {
  if (isZoomed) return null;
  const levels = line.y.filter((_, i) => !logX || line.x[i] > 0);
  // The level is just inside the axis, since plotly hides a marker that rounding puts outside.
  if (most(levels) < low) return low + 1e-9 * Math.abs(low);
  if (least(levels) > high) return high - 1e-9 * Math.abs(high);
  return null;
}

function traces(panel) {
  const hasBands = panel.lines.length <= MOST_BANDS;
  const bands = panel.lines.filter((line) => hasBands && line.band).map(({ series, x, band: [low, high] }) => {
    const kept = (values) => values.filter((_, i) => !panel.logX || x[i] > 0);
    const outline = { x: [...kept(x), ...kept(x).reverse()], y: [...kept(low), ...kept(high).reverse()] };
    return { ...outline, meta: series, mode: "none", fill: "toself", fillcolor: `${view.colours[series]}26`, hoverinfo: "skip", showlegend: false };
  });
  const curves = panel.lines.map(({ series, note, ...points }) => {
    const [x, y] = [points.x, points.y].map((values) => values.filter((_, i) => !panel.logX || points.x[i] > 0));
    const [method, color] = [study.methods[series], view.colours[series]];
    const [width, edge] = [method.kind === "yours" ? 3 : 1.6, edgeOf(points, panel)];
    return {
      x, y: y.map((level) => edge ?? level), meta: series, name: plain(method.text), legendgroup: `${series}`, mode: "lines+markers",
      cliponaxis: edge === null,
      line: { color, width, dash: method.dashes.map((length) => `${2 * length}px`).join(",") || "solid" },
      // A curve of one point has no line, so its marker is larger.
      marker: { color, symbol: SYMBOLS[method.marker], size: x.length === 1 ? 12 : 6, maxdisplayed: 5 },
      // A level of 0 or less stands at the floor of a logarithmic axis.
      text: y.map((level) => (level > panel.floor || panel.floor === null ? `${+level.toPrecision(6)}` : "0, or rounding")),
      hovertext: x.map(() => [method.text, note].filter(Boolean).map(plain).join("<br>")),
      hoverlabel: { bgcolor: "#ffffffe6", bordercolor: color, font: FONT },
      hovertemplate: "<b>%{hovertext}</b><br>%{xaxis.title.text}: %{x:,.6~g}<br>%{yaxis.title.text}: %{text}<extra></extra>",
    };
  });
  const rule = { x: panel.limits.slice(0, 2), y: [panel.rule, panel.rule], mode: "lines", line: { color: "#999", width: 1 }, hoverinfo: "skip", showlegend: false };
  return [...bands, ...(panel.rule === null ? [] : [rule]), ...curves];
}

function axes(panel) {
  const axis = (label, isLog, limits) => {
    const range = isLog ? limits.map(Math.log10) : limits;
    const decades = isLog ? range[1] - range[0] : 0;
    const ticks = decades >= 2 ? { dtick: Math.ceil(decades / 7), tick0: 0 } : isLog ? { nticks: 5, tickformat: ".6~g", minorloglabels: "complete", ...(decades > 0.7 && { dtick: "D2" }) } : { nticks: 6 };
    return { title: { text: plain(label), standoff: 6 }, type: isLog ? "log" : "linear", range, ...ticks, exponentformat: "power", showline: true, zeroline: false, ticks: "outside", automargin: true };
  };
  return { xaxis: axis(panel.x.label, panel.logX, panel.limits.slice(0, 2)), yaxis: axis(panel.y.label, panel.logY, panel.limits.slice(2)) };
}

function draw(plot, width) {
  const wanted = JSON.stringify([plot.panel.limits, plot.panel.logX, plot.panel.logY, view.shown, (width ??= plot.clientWidth)]);
  if (!width || plot.drawn === wanted) return;
  const isNew = plot.drawn === undefined;
  plot.drawn = wanted;
  // On a touch screen a drag must scroll the page, so a tool that the reader picks lasts for one drag.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : (plot.layout?.dragmode ?? "zoom");
  const layout = { ...axes(plot.panel), width, height: plot.clientHeight, dragmode, font: FONT, showlegend: false, hovermode: "closest", hoverdistance: 40, margin: { l: 56, r: 10, t: 22, b: 44 } };
  const zoomOut = { name: "Fit the axes", icon: Plotly.Icons.home, click: () => zoomTo(plot, null) };
  const download = { name: "Export this panel as SVG", icon: Plotly.Icons.camera, click: () => exportImage([plot.panel], "svg", plot.panel.key) };
  Plotly.react(plot, traces(plot.panel), layout, { displaylogo: false, doubleClick: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", zoomOut, download]] });
  if (!isNew) return;
  plot.on("plotly_doubleclick", () => zoomTo(plot, null));
  plot.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((name) => name.includes(".range"))) return;
    const limits = ({ type, range }) => range.map((limit) => +(type === "log" ? 10 ** limit : limit).toPrecision(7));
    zoomTo(plot, [...limits(plot.layout.xaxis), ...limits(plot.layout.yaxis)]);
  });
}

function zoomTo(plot, limits) {
  const { [plot.panel.key]: _, ...others } = view.zoom;
  // Force a redraw even if the limits stay, since on a touch screen that switches the zoom tool off.
  plot.drawn = null;
  change({ zoom: limits ? { ...others, [plot.panel.key]: limits } : others });
}

const nearby = new Set();
const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    nearby[isIntersecting ? "add" : "delete"](target);
    if (isIntersecting) draw(target);
  }
}, { rootMargin: "200px" });

function showChart(figure) {
  const [panels, grid] = [scene(figure), figure.querySelector(".panels")];
  if (!figure.plots) {
    figure.plots = figure.chart.panels.map(({ title }) => {
      const plot = element("div", "plot");
      grid.append(element("div", "panel", element("h3", "", title), element("p", "absent"), plot));
      return plot;
    });
    for (const button of all(".export button", figure)) button.onclick = () => exportView(figure, button.value);
  }
  grid.className = `panels ${panels.length === 1 ? "single" : [2, 4].includes(panels.length) ? "few" : ""}`;
  figure.plots.forEach((plot, index) => {
    plot.panel = panels.find(({ key }) => key === `${figure.id}.${index}`);
    plot.parentElement.hidden = !plot.panel;
    // A reader looks for their own curve, and must not take another for it.
    const isAbsent = ({ kind }, series) => kind === "yours" && view.shown[series] && !plot.panel.lines.some((line) => line.series === series);
    const absent = plot.panel && figure.dataset.measure ? study.methods.filter(isAbsent).map(({ text }) => text) : [];
    plot.previousSibling.textContent = absent.length ? `no curve for ${absent.join(", ")}` : "";
    nearby.delete(plot);
    watcher.unobserve(plot);
    if (plot.panel) watcher.observe(plot);
  });
  const drawn = seriesOf(panels);
  const keys = drawn.map((series) => element("span", "", paintKey(element("span", "key"), series), " ", study.methods[series].text));
  const tooMany = `${drawn.length} methods are drawn. Choose fewer to get a legend and bands.`;
  figure.querySelector(".legend").replaceChildren(...(drawn.length > MOST_IN_A_LEGEND ? [tooMany] : keys));
  figure.querySelector(".commands")?.replaceChildren(...commands(figure.chart, panels).map((line) => element("pre", "command", line)));
}

function seriesOf(panels) {
  return [...new Set(panels.flatMap(({ lines }) => lines.map((line) => line.series)))].sort((a, b) => a - b);
}

// Fading the drawn curves directly is far quicker than asking plotly to draw them again.
function pickOut(series) {
  boxes.forEach((box, own) => box.parentElement.classList.toggle("picked", own === series));
  for (const trace of [...nearby].flatMap((plot) => all(".scatterlayer .trace", plot))) {
    trace.style.opacity = series === null || !view.shown[series] || trace.__data__[0].trace.meta === series ? 1 : 0.12;
  }
}

addEventListener("resize", () => nearby.forEach((plot) => draw(plot)));
addEventListener("beforeprint", () => all("figure:not([hidden]) .panel:not([hidden]) .plot").forEach((plot) => plot.clientWidth && draw(plot, 330)));
addEventListener("afterprint", () => render());
