// Exports exactly what is on show: as an image, as numbers, and as the command that draws it for a paper.

const PANEL = { width: 460, height: 360 };

// The study's words come quoted for the shell.
function commands(chart, panels) {
  const line = (own, limits) => {
    const [methods, { logX, logY }] = [seriesOf(own), own[0]];
    const words = [study.plotCommand, "--x", chart.costWord, "--y", chart.measureWord, ...(chart.isRelative ? ["--relative"] : [])];
    if (own.length < study.problems) words.push(...own.map((panel) => `-p ${panel.problemWord}`));
    if (methods.length < study.methods.length) words.push(...methods.map((series) => `-m ${study.methods[series].word}`));
    words.push("--xscale", logX ? "log" : "linear");
    if (own.every((panel) => panel.logY === logY)) words.push("--yscale", logY ? "log" : "linear");
    if (limits) words.push("--xlim", limits[0], limits[1], "--ylim", limits[2], limits[3]);
    return words.join(" ");
  };
  const drawn = panels.filter((panel) => panel.lines.length);
  if (!drawn.length) return [];
  // With --ylim the command draws no curve along an edge, so a panel that has such a curve gets no limits.
  if (drawn.length === 1 && drawn[0].lines.every((own) => edgeOf(own, drawn[0]) === null)) return [line(drawn, drawn[0].limits)];
  // One command has one pair of limits, so each panel that is zoomed gets a command of its own.
  const zoomed = drawn.filter((panel) => panel.isZoomed);
  return [line(drawn), ...zoomed.map((panel, i) => `${line([panel], panel.limits)} --out zoom-${i + 1}.pdf`)];
}

function save(address, name) {
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
}

function wrapped(text, width) {
  return text.match(new RegExp(`\\S.{0,${width}}(?=\\s|$)|\\S+`, "g"))?.map(plain).join("<br>") ?? "";
}

async function exportImage(panels, format, name) {
  const columns = Math.min(panels.length, panels.length === 4 ? 2 : 3);
  const [rows, drawn] = [Math.ceil(panels.length / columns), seriesOf(panels)];
  const legendWidth = 70 + 7 * most([0, ...drawn.map((series) => study.methods[series].text.length)]);
  const height = Math.max(rows * PANEL.height, 21 * drawn.length + 60);
  const layout = { font: FONT, annotations: [], showlegend: true, legend: { tracegroupgap: 0, itemwidth: 40, x: 1.01 }, margin: { l: 10, r: legendWidth, t: 10, b: 10, autoexpand: false } };
  const [data, named] = [[], new Set()];
  panels.forEach((panel, index) => {
    const [suffix, { xaxis, yaxis }, column, row] = [index ? index + 1 : "", axes(panel), index % columns, Math.floor(index / columns)];
    const [across, up] = [[(column + 0.16) / columns, (column + 0.98) / columns], [1 - (row + 0.86) / rows, 1 - (row + 0.14) / rows]];
    layout[`xaxis${suffix}`] = { ...xaxis, domain: across, anchor: `y${suffix}`, automargin: false };
    layout[`yaxis${suffix}`] = { ...yaxis, domain: up, anchor: `x${suffix}`, automargin: false };
    layout.annotations.push({ text: wrapped(panel.title, 50), x: (across[0] + across[1]) / 2, y: up[1], xref: "paper", yref: "paper", xanchor: "center", yanchor: "bottom", showarrow: false });
    for (const trace of traces(panel)) {
      const showlegend = trace.name !== undefined && !named.has(trace.meta);
      if (showlegend) named.add(trace.meta);
      data.push({ ...trace, xaxis: `x${suffix}`, yaxis: `y${suffix}`, showlegend });
    }
  });
  const size = { width: columns * PANEL.width + legendWidth, height, scale: format === "png" ? 2 : 1 };
  save(await Plotly.toImage({ data, layout }, { format, ...size }), `${name}.${format}`);
}

function exportNumbers(panels, name) {
  // A spreadsheet would run a text that begins like a formula.
  const cell = (value) => (typeof value === "number" ? value : `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`);
  const rows = [["panel", "method", "x name", "x", "y name", "y"]];
  for (const { title, x: across, y: up, lines, limits } of panels) for (const { series, x, y } of lines) {
    x.forEach((cost, i) => limits[0] <= cost && cost <= limits[1] && rows.push([title, study.methods[series].text, across.label, cost, up.label, y[i]]));
  }
  const text = `\ufeff${rows.map((row) => row.map(cell).join(",")).join("\r\n")}\r\n`;
  save(URL.createObjectURL(new Blob([text], { type: "text/csv" })), `${name}.csv`);
}

function exportView(figure, format) {
  const panels = scene(figure);
  if (panels.length) format === "csv" ? exportNumbers(panels, figure.id) : exportImage(panels, format, figure.id);
}
