// To prepare a git dependency, npm starts a second npm in a clone of it. That one would obey the
// clone's .npmrc, which can name programs to run and send the environment to any registry.
'use strict'
const fs = require('fs')
const path = require('path')

const sources = process.env._PACOTE_NO_PREPARE_
const clone = sources && process.cwd()
if (clone && /[\\/]_cacache[\\/]tmp[\\/]git-clone[^\\/]*$/.test(clone)) {
  fs.rmSync(path.join(clone, '.npmrc'), { force: true, recursive: true })
  // Only this npm is told where the clone came from, and the hook needs that for the policy.
  const record = path.join(__dirname, path.basename(clone))
  if (!fs.existsSync(record)) fs.writeFileSync(record, sources.split('\n').pop())
}
