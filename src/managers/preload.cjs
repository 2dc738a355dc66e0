// Loaded into every Node that npm or pnpm starts. It closes the routes round their script shell.
'use strict'
/** @type {{ spawn: Function }} */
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

const [, entry = '', first = ''] = process.argv
const isCorepack = /^corepack(\.js)?$/.test(path.basename(entry))
const program = (isCorepack ? first : path.basename(entry)).replace(/(-cli)?\.[cm]?js$|@.*/, '')
const isPnpm = ['pnpm', 'pnpx', 'pn', 'pnx'].includes(program)

if (isPnpm && require('worker_threads').isMainThread) {
  // pnpm 10 lets the workspace file beat the environment, but not a flag.
  const off = ['shell-emulator', 'side-effects-cache', 'side-effects-cache-readonly']
  const flags = [`--config.script-shell=${hook}`, ...off.map(name => `--config.${name}=false`)]
  process.argv.splice(isCorepack ? 3 : 2, 0, ...flags.filter(flag => !process.argv.includes(flag)))
}

// Tells buildjail which pnpm has loaded this file.
if (isPnpm && first === '--version') {
  try {
    const { version } = require(path.join(fs.realpathSync(entry), '../../package.json'))
    fs.writeFileSync(path.join(__dirname, `preloaded-${version}`), '')
  } catch {} // Without the mark it is refused.
}

// A `node-options` setting or flag replaces NODE_OPTIONS for all that the manager starts.
/** @param {NodeJS.ProcessEnv} env */
function withThisFile(env) {
  const options = env.NODE_OPTIONS ?? ''
  if (options.includes(__filename)) return env
  return { ...env, NODE_OPTIONS: `--require ${JSON.stringify(__filename)} ${options}` }
}

// npm forgets its script shell when it installs for npx. pnpm 10 does when it rebuilds, and when
// it prepares a git dependency.
if (isPnpm || program === 'npm' || program === 'npx') {
  const { spawn } = childProcess
  /** @type {(file: string, args: unknown, options?: import('child_process').SpawnOptions) => unknown} */
  childProcess.spawn = function (file, args, options) {
    if (!Array.isArray(args)) return spawn.apply(this, arguments)
    const script = options?.env?.npm_lifecycle_script?.trim()
    const isScript = script !== undefined && args[0] === '-c' && args[1]?.trim() === script
    const env = withThisFile(options?.env ?? process.env)
    return spawn.call(this, isScript ? hook : file, args, { ...options, env })
  }
}
