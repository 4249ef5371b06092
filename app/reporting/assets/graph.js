// The sensors in place, with arrows from those that the chosen one draws on.

const MOST_FAINT_LINES = 1000;

function edgesInto(graph, sensor) {
  const [start, stop] = graph.starts.slice(sensor, sensor + 2);
  return graph.sources.slice(start, stop).map((source, at) => {
    const weight = graph.weights[start + at];
    return { source, weight, strength: Math.abs(weight / graph.weights[start]) };
  });
}

function faintLines(graph) {
  const stride = Math.ceil(report.sensors.length / MOST_FAINT_LINES);
  const targets = [...report.sensors.keys()].filter((sensor) => sensor % stride === 0);
  const [x, y] = report.points.map((along) => targets.flatMap((target) =>
    edgesInto(graph, target).slice(0, 1).flatMap(({ source }) => [along[source], along[target], null])));
  return { x, y, mode: "lines", line: { color: "#7c87982e", width: 1 }, hoverinfo: "skip" };
}

function dots(name, sensors, hue, size) {
  const [x, y] = report.points.map((along) => sensors.map((sensor) => along[sensor]));
  return {
    name, x, y, mode: "markers", customdata: sensors,
    marker: { color: colour(hue), size, line: { color: "white", width: size > 5 ? 1 : 0 } },
    hovertext: sensors.map((sensor) => plotName(sensor)), hoverinfo: "text",
  };
}

function arrow({ source, strength }, target) {
  const [x, y] = report.points;
  return {
    text: "", axref: "x", ayref: "y", ax: x[source], ay: y[source], x: x[target], y: y[target],
    arrowcolor: colour("model"), arrowwidth: 1 + 1.6 * strength, arrowhead: 2, arrowsize: 0.9,
    opacity: 0.4 + 0.5 * strength, standoff: 9, startstandoff: 5,
  };
}

function listSources(sensor, edges) {
  const text = edges.length ? " draws on these, by weight:" : " draws on no other in this graph.";
  byId("sources-title").replaceChildren(boldName(sensor), text);
  byId("sources").replaceChildren(...edges.map(({ source, weight, strength }) => {
    const bar = element("i");
    bar.style.width = `${100 * strength}%`;
    const button = nameButton(source, () => choose(source));
    return element("li", {}, button, element("span", {}, weight.toPrecision(3)), bar);
  }));
}

function setUpGraph() {
  const [chart, select] = [byId("graph"), byId("graph-name")];
  const everyone = [...report.sensors.keys()];
  const size = Math.min(11, Math.max(3, chart.clientWidth / 7 / Math.sqrt(everyone.length)));

  async function update() {
    const [graph, sensor, isNew] = [report.graphs[select.value], choice.sensor, !chart.data];
    const edges = edgesInto(graph, sensor);
    listSources(sensor, edges);
    await draw("graph", [
      faintLines(graph),
      dots("Sensors", everyone, "node", size),
      dots("Sources", edges.map(({ source }) => source), "model", 11),
      dots("Chosen", [sensor], "future", 16),
    ], {
      xaxis: { visible: false },
      yaxis: { visible: false, scaleanchor: "x" },
      annotations: edges.map((edge) => arrow(edge, sensor)),
      hovermode: "closest",
      dragmode: isTouch ? false : "zoom",
      uirevision: "keep the zoom",
    });
    if (isNew) chart.on("plotly_click", ({ points }) => choose(points[0].customdata));
  }

  select.onchange = update;
  choice.listeners.push(update);
}
