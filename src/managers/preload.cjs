// Loaded into every Node that npm or pnpm starts. It closes the routes round their script shell.
'use strict'
const childProcess = require('child_process')
const fs = require('fs')
const path = require('path')

const hook = path.join(__dirname, 'bin', 'buildjail-hook')

// To prepare a git dependency, npm starts a second npm in a clone of it. That one would obey the
// clone's .npmrc, which can name programs to run and send the environment to any registry.
const sources = process.env._PACOTE_NO_PREPARE_
const clone = sources && process.cwd()
if (clone && /\/_cacache\/tmp\/git-clone[^/]*$/.test(clone)) {
  fs.rmSync(path.join(clone, '.npmrc'), { force: true, recursive: true })
  // Only this npm is told where the clone came from, and the hook needs that for the policy.
  const record = path.join(__dirname, path.basename(clone))
  if (!fs.existsSync(record)) fs.writeFileSync(record, sources.split('\n').pop())
}

const program = /^(pnpm|pnpx|pn|pnx)(\.[cm]?js)?$/
const [, entry = '', first = ''] = process.argv
const isCorepack = /^corepack(\.js)?$/.test(path.basename(entry)) && /^pnp[mx](@|$)/.test(first)
if ((isCorepack || program.test(path.basename(entry))) && require('worker_threads').isMainThread) {
  // pnpm 10 lets the workspace file beat the environment, but not a flag.
  const settings = ['script-shell', 'shell-emulator', 'side-effects-cache', 'side-effects-cache-readonly']
  const flags = settings.map(name => `--config.${name}=${name === 'script-shell' ? hook : false}`)
  process.argv.splice(isCorepack ? 3 : 2, 0, ...flags.filter(flag => !process.argv.includes(flag)))

  // It also forgets its script shell when it rebuilds, and when it prepares a git dependency.
  const { spawn } = childProcess
  childProcess.spawn = function (file, args, options) {
    const script = options?.env?.npm_lifecycle_script
    const isScript = script !== undefined && args?.length === 2 && args[0] === '-c' && args[1] === script
    return spawn.call(this, isScript ? hook : file, ...Array.from(arguments).slice(1))
  }
}
