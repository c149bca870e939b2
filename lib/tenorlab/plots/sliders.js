// Redraws a figure of `explore`. This is the body of a Bokeh callback, which is given `data` and the
// `note`. `system` is the code that live.py generates, or null if `data` holds a table.
const { sliders, source, range, shade } = data;

// The method of Dormand and Prince: the times and weights of its stages, and of its error.
const NODES = [1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1];
const STAGES = [
  [1 / 5],
  [3 / 40, 9 / 40],
  [44 / 45, -56 / 15, 32 / 9],
  [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
  [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
  [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
];
const ERROR = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40];
const TOLERANCE = 1e-11;
let stepsLeft = 200000; // in one redraw, so that a stiff system cannot freeze the page

function combine(y, h, weights, slopes) {
  return y.map((value, i) => {
    let sum = 0;
    for (let j = 0; j < weights.length; j++) sum += weights[j] * slopes[j][i];
    return value + h * sum;
  });
}

// Carry `path` forward to tau = end, over which `slope` is smooth. Return why not, if it fails.
function advance(path, end, slope) {
  while (path.tau < end) {
    if (stepsLeft-- < 0) return "stiff";
    const h = Math.min(path.h, end - path.tau, 1);
    const slopes = [slope(path.tau, path.y)];
    let y;
    STAGES.forEach((weights, k) => {
      y = combine(path.y, h, weights, slopes);
      slopes.push(slope(path.tau + NODES[k] * h, y));
    });
    const errors = combine(y.map(() => 0), h, ERROR, slopes);
    const error = Math.max(...errors.map((e, i) => Math.abs(e) / (0.1 + Math.abs(y[i])))) / TOLERANCE;
    const next = h * Math.min(5, Math.max(0.2, 0.9 * error ** -0.2 || 0));
    if (error <= 1) {
      path.tau = h === end - path.tau ? end : path.tau + h;
      path.y = y;
    }
    // A short last step says nothing against the longer one that was planned.
    if (path.tau < end) path.h = next;
    if (!path.y.every((value) => Math.abs(value) < 1e100)) return "huge";
    if (path.h < 1e-12) return "explodes";
  }
}

// Return the factors that are at zero and never leave it: no other unknown depends on their
// loadings, which may therefore explode without harm to the price.
function stuckAtZero(p, factors) {
  const size = factors.length + 1;
  const slopes = (i) => system.slopes(p, Array.from({ length: 2 * size }, (_, k) => 0.123 * (k === i)), 0);
  let stuck = system.dated ? [] : [...factors.keys()].filter((i) => factors[i] === 0);
  const alone = (i) => slopes(i).slice(0, size).every((x, k) => stuck.includes(k) || x === slopes(-1)[k]);
  while (!stuck.every(alone)) stuck = stuck.filter(alone);
  return stuck;
}

// Return the log price and the forward rate at the date `from`, for each of the ascending
// maturities up to a failure.
function solve(p, state, from, maturities) {
  const factors = system.factors(p, state);
  const [size, stuck, rows] = [factors.length + 1, stuckAtZero(p, factors), []];
  const origin = Array(size).fill(0);
  let path;
  for (const maturity of maturities) {
    if (system.dated || !path) {
      const first = system.slopes(p, [...origin, ...origin], maturity).slice(0, size);
      path = { tau: 0, h: 0.01, y: [...origin, ...first] };
    }
    const breaks = system.breaks(p).filter((date) => from < date && date < maturity);
    let latest = maturity;
    for (const earliest of [...breaks.sort((a, b) => b - a), from]) {
      // Rounding must not put a date on the wrong side of a step.
      const date = (tau) => Math.min(Math.max(maturity - tau, earliest + 1e-13), latest - 1e-13);
      const failure = advance(path, maturity - earliest, (tau, y) => {
        const slopes = system.slopes(p, y, date(tau));
        for (const i of stuck) slopes[i] = slopes[size + i] = 0;
        return slopes;
      });
      if (failure) return { rows, failure, onset: system.dated ? undefined : path.tau };
      latest = earliest;
    }
    const sum = (at) => factors.reduce((total, x, i) => total - path.y[at + i] * x, path.y[at + size - 1]);
    rows.push([sum(0), -sum(size)]);
  }
  return { rows };
}

function solved() {
  const inputs = Array.from(data.inputs);
  for (const slider of sliders) for (const k of slider.tags) inputs[k] = slider.value;
  const [t, dates] = [data.date, Array.from(data.dates)];
  const p = inputs.splice(0, system.count);
  let state = inputs.splice(0, data.carrier?.length ?? inputs.length);
  const size = system.factors(p, state).length + 1;
  const atStart = system.slopes(p, Array(2 * size).fill(0), t);
  if (!system.signs(p, state, t).every((x) => x >= -1e-15) || !atStart.every(Number.isFinite)) {
    return {
      curves: [],
      text: "no such model exists: a variance, an intensity, a probability or a correlation is not valid",
    };
  }

  // A fitted model adds a shift: the market's forward rate less the unfitted model's of today.
  let shifts = [t, ...dates].map(() => [0, 0]);
  if (data.carrier) {
    const weight = inputs.pop();
    const today = solve(p, inputs, 0, [t, ...dates]).rows;
    shifts = today
      .map(([log, forward], k) => [data.logs[k] - log, data.forwards[k] - forward])
      .slice(0, [...today, [Infinity]].findIndex(([log]) => Math.abs(log) > 1e4));
    state = state.map((x, i) => x - (data.carrier[i] * shifts[0]?.[1]) / weight);
  }

  const fitted = dates.slice(0, Math.max(shifts.length - 1, 0));
  const { rows, failure, onset } = solve(p, state, t, fitted);
  const rates = rows.map(([log, forward], k) => {
    const [tau, shift] = [dates[k] - t, shifts[k + 1]];
    const forward_rate = forward + shift[1];
    return { forward_rate, zero_rate: tau > 1e-8 ? (shifts[0][0] - shift[0] - log) / tau : forward_rate };
  });
  const beyond = failure === "explodes" ? -Infinity : NaN;
  const years = (onset ?? dates[rows.length] - t).toPrecision(3);
  const texts = {
    explodes: `the bond price explodes: it is infinite from ${years} years to maturity on`,
    stiff: `from ${years} years on, the equations are too stiff to be solved in the browser`,
    huge: `from ${years} years on, the log price is too large to be computed`,
    unfitted: `from ${years} years on, the unfitted model's price is too extreme to be fitted to the curve`,
  };
  return {
    curves: data.kinds.map((kind) => dates.map((_, k) => rates[k]?.[kind] ?? beyond)),
    text: rows.length < dates.length ? texts[failure ?? "unfitted"] : "",
  };
}

function lookedUp() {
  const position = (slider, value) => Math.round((value - slider.start) / slider.step);
  const place = sliders.reduce((k, x) => k * (position(x, x.end) + 1) + position(x, x.value), 0);
  const n = data.dates.length;
  const first = (k) => (place * data.names.length + k) * n;
  return {
    curves: data.names.map((_, k) => data.table.slice(first(k), first(k) + n)),
    text: data.notes[place],
  };
}

function extent(columns) {
  const values = columns.flatMap((column) => Array.from(column)).filter(Number.isFinite);
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  // Start at zero unless that would flatten the curves.
  return [least < 2 * (most - least) ? Math.min(least, 0) : least - 0.5, most];
}

const { curves, text } = system ? solved() : lookedUp();
const terms = source.data.term;
const columns = data.names.map((_, k) => Float64Array.from(terms, (_, i) => 100 * curves[k]?.[i]));

// The axis keeps its first range, so that it is the curve that moves. It gives way to a curve
// that would leave it, but not so far that an explosion flattens all the rest.
if (!range.tags.length) range.tags = extent(data.names.map((name) => source.data[name]));
const [[low, high], [least, most]] = [range.tags, extent(columns)];
const span = Math.max(high - low, 1);
const start = Math.max(Math.min(low, least), low - Math.max(2 * span, 10));
const end = Math.min(Math.max(high + 0.3 * span, most), high + Math.max(4 * span, 20));
range.setv({ start: start - 0.03 * (end - start), end: end + 0.03 * (end - start) });

const missing = terms.findIndex((_, i) => !Number.isFinite(columns[0][i]));
shade.setv({ visible: missing >= 0, left: terms[Math.max(missing - 1, 0)] });
note.text = text && `${text[0].toUpperCase()}${text.slice(1)}.`;
source.data = { term: terms, ...Object.fromEntries(data.names.map((name, k) => [name, columns[k]])) };
