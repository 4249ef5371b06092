// Draws the sections that the page has.

function setUpPickers() {
  const count = report.sensors.length;
  for (const select of document.querySelectorAll(".sensor-choice")) {
    const options = document.createDocumentFragment();
    report.sensors.forEach((name, sensor) => options.append(new Option(shorten(name, 80), sensor)));
    select.append(options);
    select.onchange = () => choose(Number(select.value));
  }
  for (const button of document.querySelectorAll("[data-move]")) {
    button.onclick = () => choose((choice.sensor + Number(button.dataset.move) + count) % count);
  }
}

// The page opens on the middle sensor by skill, so that it neither flatters nor alarms.
function typicalSensor() {
  const all = ranked("ratio");
  const inView = all.filter((sensor) => report.readLately[sensor]);
  const sensors = inView.length ? inView : all;
  return sensors[Math.floor((sensors.length - 1) / 2)] ?? 0;
}

setUpPickers();
setUpSeries();
if (byId("graph")) setUpGraph();
choose(typicalSensor()).then(() => {
  if (byId("steps")) drawSteps();
  if (byId("worst")) (byId("ranking").onchange = listWorst)();
  if (byId("missing")) drawMissing();
  if (byId("validation")) drawTraining();
  document.body.dataset.ready = "true";
});
