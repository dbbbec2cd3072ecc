// Starts the report from the data in the file.

const report = JSON.parse(document.getElementById("data").textContent);
const reportView = new ResultView();
reportView.update(report);
show(document.querySelector("main"),
  html("header", {},
    html("h1", {}, report.session, " ", stateBadge(report.state)),
    html("p", { class: "note" }, [report.progress, report.reason].filter(Boolean).join(" · "))),
  reportView.element);
