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
