// What all charts share. Sensors go by number, and a name reaches the page only as a text node
// or through plain().
"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("report-data").textContent);
const pageStyle = getComputedStyle(document.body);
const colour = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const isTouch = matchMedia("(pointer: coarse)").matches;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Cuts from the middle, since long names often differ only at their ends.
function shorten(name, most) {
  const letters = Array.from(name);
  if (letters.length <= most) return name;
  const tail = Math.floor(most / 3);
  return `${letters.slice(0, most - tail - 1).join("")}…${letters.slice(-tail).join("")}`;
}

// Plotly reads tags in any text, and %{...} in templates.
const plain = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const plotName = (sensor, most = 48) => plain(shorten(report.sensors[sensor], most));

function boldName(sensor) {
  const name = report.sensors[sensor];
  return element("bdi", { title: name }, shorten(name, 120));
}

function nameButton(sensor, onclick) {
  const name = report.sensors[sensor];
  const properties = { type: "button", className: "name", title: name, onclick };
  return element("button", properties, shorten(name, 80));
}

function figure(value) {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : {
    minimumSignificantDigits: 4, maximumSignificantDigits: 4,
  };
  return value.toLocaleString("en", digits);
}

function percent(share) {
  if (share > 0 && share < 0.0005) return "under 0.1%";
  return share.toLocaleString("en", { style: "percent", minimumFractionDigits: 1 });
}

// Times are the data's own clock, whatever zone the browser is in.
const stamp = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ");
const timeFormat = "%a %Y-%m-%d" +
  (report.stepSeconds % 86400 ? " %H:%M" : "") + (report.stepSeconds % 60 ? ":%S" : "");

function axis(more = {}) {
  const lines = { gridcolor: colour("line"), linecolor: colour("line"), zeroline: false };
  return { ...lines, automargin: true, fixedrange: true, exponentformat: "power", ...more };
}

// Few enough labels to stand upright on a phone.
function timeAxis(chart, more) {
  const nticks = Math.max(3, Math.floor(chart.clientWidth / 110));
  return axis({ type: "date", tickangle: 0, nticks, ...more });
}

function draw(id, traces, layout) {
  const shared = {
    font: { family: pageStyle.fontFamily, size: 12, color: colour("soft") },
    margin: { l: 8, r: 8, t: 10, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "white", bordercolor: colour("node"), font: { color: colour("ink") } },
  };
  // The tool bar has a button that uploads the chart.
  const config = { displayModeBar: false, responsive: true, showTips: false };
  return Plotly.react(byId(id), traces, { ...shared, ...layout }, config);
}

const choice = { sensor: 0, listeners: [] };

function choose(sensor) {
  choice.sensor = sensor;
  for (const select of document.querySelectorAll(".sensor-choice")) select.value = sensor;
  return Promise.all(choice.listeners.map((listener) => listener()));
}
