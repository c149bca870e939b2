// Stack the rows of a table that would scroll sideways, or squeeze its sentences into thin columns.
async function stackWideTables() {
  await window.MathJax?.startup?.promise;
  for (const table of document.querySelectorAll("article table.table:has(thead)")) {
    const [headings, cells] = [table.tHead.rows[0].cells, [...table.querySelectorAll("td")]];
    for (const cell of cells) cell.dataset.heading = headings[cell.cellIndex].textContent.trim();
    table.classList.remove("stacked");
    const squeezed = cells.some((cell) => cell.offsetWidth < 130 && cell.textContent.length > 70);
    const wide = table.offsetWidth > table.parentElement.clientWidth + 1;
    table.classList.toggle("stacked", squeezed || wide);
  }
}
for (const event of ["load", "resize"]) addEventListener(event, stackWideTables);

// Shrink a formula that is a little too wide: cut at the edge, it can pass for a whole one.
async function fitFormulas() {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const formulas = [...document.querySelectorAll("article mjx-container > mjx-math")];
  for (const formula of formulas) formula.style.fontSize = "";
  const room = formulas.map(({ parentElement: box }) => (box.clientWidth + 1) / box.scrollWidth);
  formulas.forEach((formula, k) => {
    if (room[k] < 1) formula.style.fontSize = `${Math.max(97 * room[k], 68)}%`;
  });
}
for (const event of ["load", "resize"]) addEventListener(event, fitFormulas);
addEventListener("toggle", fitFormulas, { capture: true });

// A line may break after a formula, which would strand the comma that follows it.
addEventListener("DOMContentLoaded", () => {
  for (const formula of document.querySelectorAll("article span.math")) {
    const text = formula.nextSibling;
    const marks = text?.nodeValue?.match(/^[,.;:?)]+/)?.[0];
    if (!marks) continue;
    text.deleteData(0, marks.length);
    formula.append(marks);
  }
});

// A link into a folded table opens it. Typesetting moves the page, so scroll only after that.
async function revealTarget() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  if (!target) return;
  for (let element = target; element; element = element.parentElement) {
    if (element.tagName === "DETAILS") element.open = true;
  }
  await window.MathJax?.startup?.promise;
  target.scrollIntoView({ behavior: "instant" });
}
addEventListener("load", revealTarget);
addEventListener("hashchange", revealTarget);

// Put a figure with sliders in place of the chapter's first figure, which folds away below it.
// Without JavaScript, or if Bokeh fails, that first figure stays as it is.
async function showSliders(item, caption) {
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const cell = document.querySelector("article .cell:has(figure)");
  const figure = make("figure", { className: "sliders" });
  const frame = make("div", { role: "group", ariaLabel: "A yield curve with sliders" });
  figure.append(frame, make("figcaption", { textContent: caption }));
  cell.before(figure);
  try {
    await Bokeh.embed.embed_item(item, frame);
  } catch (error) {
    figure.remove();
    throw error;
  }
  const fold = make("details", { className: "static-figure" });
  fold.append(make("summary", { textContent: "The chapter's opening figure, without sliders" }), cell);
  figure.after(fold);
}
