const fs = require('node:fs')

try {
  const brand = JSON.parse(fs.readFileSync('../../brand.json', 'utf8'))
  fs.writeFileSync('banner', `Built for ${brand.name}\n`)
} catch {
  console.error('stamper: cannot read brand.json')
  process.exit(1)
}
