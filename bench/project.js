// Makes the current folder a project that has COUNT packages in the lockfiles of npm, pnpm and bun,
// and a bin for every tenth. Usage: node project.js COUNT
'use strict';
const fs = require('fs');
const path = require('path');

/**
 * @param {string} file
 * @param {string | object} content
 */
function write(file, content) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content, null, 2));
}

const names = Array.from({ length: Number(process.argv[2]) }, (_, at) => `package-${at}`);
const integrity = `sha512-${'A'.repeat(86)}==`;
const version = '1.0.0';
const scripts = { install: 'true' };

const hold = 'echo "$npm_config_script_shell"; while [ -e session ]; do sleep 1; done';
write('package.json', { name: 'project', packageManager: 'npm@11.0.0', scripts: { hold } });
write('buildjail.json', { allowBuilds: { 'package-1': true, 'local@file:local.tgz': true } });
write('node_modules/package-1/package.json', { name: 'package-1', version, scripts });
const slot = 'node_modules/.pnpm/local@file+local.tgz';
write(`${slot}/node_modules/local/package.json`, { name: 'local', version, scripts });
names.forEach((name, at) => {
  if (at % 10 === 0) write(`node_modules/.bin/${name}`, '');
  if (at > 1) fs.mkdirSync(`node_modules/${name}`);
});

const npm = names.map((name) => {
  const resolved = `https://registry.npmjs.org/${name}/-/${name}-${version}.tgz`;
  return [`node_modules/${name}`, { version, resolved, integrity }];
});
write('package-lock.json', { lockfileVersion: 3, packages: Object.fromEntries(npm) });

const keys = [...names.map((name) => `${name}@${version}`), 'local@file:local.tgz'];
const pnpm = keys.map((key) => `  ${key}:\n    resolution: {integrity: ${integrity}}\n`);
write('pnpm-lock.yaml', `lockfileVersion: '9.0'\npackages:\n${pnpm.join('')}`);

const bun = names.map((name) => [name, [`${name}@${version}`, '', {}, integrity]]);
write('bun-lock', { lockfileVersion: 1, packages: Object.fromEntries(bun) });
