// Sorting and search. The page reads the same without them.
for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0], heads = [...table.tHead.rows[0].cells];
  const first = [...body.rows];
  heads.forEach((head, at) => {
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    const key = row => {
      const text = row.cells[at].textContent.trim();
      return head.className ? text : parseFloat(text.replace(/[<>,]/g, "")) || 0;
    };
    button.onclick = () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach(other => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      table.classList.toggle("sorted", at > 0 || sign < 0);
      const compare = head.className ? new Intl.Collator([], {numeric: true}).compare : (a, b) => a - b;
      body.append(...[...first].sort((a, b) => sign * compare(key(a), key(b))));
    };
  });
}
for (const part of document.querySelectorAll("article")) {
  const search = Object.assign(document.createElement("input"), {type: "search", placeholder: "Find a name"});
  search.setAttribute("aria-label", "Find a name");
  part.querySelector(".scroll").before(search);
  search.oninput = () => {
    for (const line of part.querySelectorAll(".standings tbody tr, .marks > div")) {
      const name = line.querySelector("bdi").textContent.toLowerCase();
      line.hidden = !name.includes(search.value.trim().toLowerCase());
    }
  };
}
