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
