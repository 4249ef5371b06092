// Opens one sensor's series, as packing.py wrote them.

async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate-raw"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function decode(bytes, count) {
  let number = 0;
  return Array.from({ length: count }, (_, index) => {
    let code = 0;
    for (let at = bytes.length - count + index; at >= 0; at -= count) code = code * 256 + bytes[at];
    if (code === 0) return null;
    number += code % 2 ? (code - 1) / 2 : -code / 2;
    return number;
  });
}

async function unpack(sensor) {
  const { ahead, steps, times, packed } = report.series;
  const [exponent, text] = packed[sensor];
  const horizon = times.length - steps;
  const numbers = decode(await inflate(text), steps * (1 + 3 * ahead.length) + 3 * horizon);
  const take = (count) => numbers.splice(0, count);
  const scaled = (number) => (number === null ? null : Number(`${number}e${exponent}`));

  function band(count) {
    const [middle, below, above] = [take(count), take(count), take(count)];
    const moved = (by, sign) => middle.map((at, i) => (at === null ? null : at + sign * by[i]));
    const [forecast, lower, upper] = [middle, moved(below, -1), moved(above, 1)];
    return { forecast: forecast.map(scaled), lower: lower.map(scaled), upper: upper.map(scaled) };
  }

  const truth = take(steps).map(scaled);
  return { truth, past: ahead.map(() => band(steps)), future: band(horizon) };
}
