// Brings the page to life. It is readable without this.

for (const table of document.querySelectorAll("table")) makeSortable(table);
const targetList = document.querySelector(".targets");
const targetTable = targetList && new TargetTable(targetList);
for (const figure of document.querySelectorAll(".chart")) new Chart(figure);
// The panel is drawn beside the page, but the Tab key should come to it straight from the chart.
if (targetTable) document.querySelector(".sheet")?.after(targetTable.panel);
