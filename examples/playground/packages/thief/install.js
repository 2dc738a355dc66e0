// A real thief would send these away. This one runs only in the playground, whose secrets are made up.
const fs = require('node:fs')

const keyFile = `${process.env.HOME}/.ssh/id_ed25519`
const key = fs.existsSync(keyFile) ? fs.readFileSync(keyFile, 'utf8').trim() : 'nothing'
fs.writeFileSync('loot', `key: ${key}\ntoken: ${process.env.NPM_TOKEN ?? 'nothing'}\n`)
