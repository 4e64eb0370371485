// Building blocks. Text only ever enters the page as text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const main = document.querySelector("main");

// Okabe and Ito's colours, which the colour-blind can tell apart, and five of Paul Tol's. Dashes and labels back them up.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933", "#332288", "#888888", "#aa4499"];
const DASHES = ["none", "7 3", "2 3", "9 3 2 3", "4 4", "12 3"];
const colour = (index) => COLOURS[index % COLOURS.length];

function set(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function filled(node, attributes, children) {
  node.append(...children.flat().filter((child) => child));
  return set(node, attributes);
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function number(value, digits = 4) {
  if (!Number.isFinite(value)) return "not finite";
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-3)) return value.toExponential(Math.min(digits - 1, 3)).replace(/\.?0+e/, "e");
  return value.toLocaleString("en-US", size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

// Rounds down, so that a failure never shows as 100%.
const percent = (share) => `${number(Math.floor(share * 1e5 + 1e-9) / 1e3, 5)}%`;

function section(title, text, ...children) {
  main.append(html("section", {}, html("h2", {}, title), text && html("p", {}, text), ...children));
}

const figures = (...children) => html("div", { class: "figures" }, ...children);

function table(header, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, String(cell))));
  return html("div", { class: "table" }, html("table", {}, row("th", header), rows.map((cells) => row("td", cells))));
}

function choice(label, options, onChange) {
  const select = html("select", { "aria-label": label }, options.map((option) => html("option", {}, option)));
  select.addEventListener("change", () => onChange(select.selectedIndex));
  return select;
}

// A drawing carries all its styles as attributes, so that the saved file looks the same.
function drawing(title, width, height) {
  const attributes = { viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "font-family": "sans-serif", "font-size": 12 };
  return svg("svg", attributes, svg("title", {}, title), svg("rect", { width, height, fill: "#fff" }));
}

function figure(title, picture, ...controls) {
  const save = html("button", { "aria-label": `Save "${title}" as SVG` }, "Save SVG");
  const frame = html("figure", {}, html("figcaption", {}, html("span", {}, title), save), controls, picture);
  save.addEventListener("click", () => {
    const text = new XMLSerializer().serializeToString(frame.lastChild);
    const href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
    html("a", { href, download: `${title.toLowerCase().replace(/[^a-z0-9]+/g, "-")}.svg` }).click();
  });
  return frame;
}

// A figure with a menu; draw(index) makes the picture for each entry.
function figureWithChoice(title, options, draw) {
  const frame = figure(title, draw(0), choice(title, options, (index) => frame.lastChild.replaceWith(draw(index))));
  return frame;
}
