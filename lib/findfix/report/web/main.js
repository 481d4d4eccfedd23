// Brings the page to life. It is readable without this.

for (const table of document.querySelectorAll("table")) makeSortable(table);
const targetList = document.querySelector(".targets");
if (targetList) new TargetTable(targetList);
for (const figure of document.querySelectorAll(".chart")) new Chart(figure);
