// Like many real scripts, it shrugs off a failed download and exits with 0.
const fs = require('node:fs')

fetch('http://downloads.example.com/tool')
  .then((response) => response.text())
  .then((tool) => fs.writeFileSync('tool', tool))
  .catch(() => {})
